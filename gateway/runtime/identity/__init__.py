"""Makes sure that what is published and written under a device's id is of that device's pack.

Theory of operation. A port's name does not say which pack is behind it: adapters swap names over a
reboot, and people swap cables.

1. An `Identification` gathers what the pack says of itself. It starts over whenever the pack may
   have been swapped: on a new connection and, on a wire, after a failed poll or a reading that does
   not follow on from the last.
2. `match_pack` compares that with the `KnownPacks` of all devices, and gives an `Ownership`.
3. While the pack could be another device's, the `IdentityCheck` withholds its readings, and the
   poller asks for its identity first. Packs that cannot be mistaken for each other never wait.
4. A write needs proof, not just the lack of doubt. The `PackGuard` gets it within the write's own
   turn on the bus, however long the command has waited.
"""
