// The sections of a battery's page, in their order. Each is a module whose default export has:
//
//   tab          The name of the tab that it is on. A new name makes a new tab.
//   needsLogin   True to leave it off the read-only page.
//   applies      Optional. Given the pack, it says whether the section is shown.
//   create       Given the pack, it returns { element, update(battery, site) }. `update` is
//                optional, and is called every second.
//
// The pack is { id, path, battery, session, signal, report, refresh(), writes }. `path` is where its
// routes begin, and `signal` is aborted when the user leaves. `report` is the latest answer from
// `path`; a bank has none, and nor has the read-only page. `writes` counts those made on this tab.

import about from "./about.js";
import backups from "./backups.js";
import cellHealth, { cellFindings } from "./cell_health.js";
import cells from "./cells.js";
import configuration from "./configuration.js";
import files from "./files.js";
import identity from "./identity.js";
import incidents from "./incidents.js";
import log from "./log.js";
import now from "./now.js";
import release from "./release.js";
import settings from "./settings.js";
import switches from "./switches.js";
import values from "./values.js";

export const SECTIONS = [
  cellFindings,
  now,
  switches,
  cells,
  values,
  cellHealth,
  incidents,
  settings,
  files,
  backups,
  log,
  configuration,
  about,
  release,
  identity,
];
