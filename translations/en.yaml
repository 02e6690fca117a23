configuration:
  allow:
    name: What may be written
    description: >-
      The most that the page may write to a battery, or permit for a battery that it adds.
      With nothing chosen, the batteries are only read.
  log_level:
    name: Log level
    description: How much the Log tab shows.
  mqtt:
    name: Another MQTT broker
    description: Leave this empty if you use the Mosquitto broker app.
    fields:
      url: &url
        name: Address
        description: Such as mqtt://192.168.1.10:1883, or mqtts://broker.example.com with TLS.
      username: &username
        name: User name
      password: &password
        name: Password
      base_topic: &base_topic
        name: Base topic
        description: The first part of every topic. It is bms unless you set it.
      ca_file: &ca_file
        name: CA certificate
        description: The name of a file in the app's configuration folder.
      cert_file: &cert_file
        name: Client certificate
        description: The name of a file in the app's configuration folder.
      key_file: &key_file
        name: Client key
        description: The name of a file in the app's configuration folder.
  uplink:
    name: Uplink
    description: A second broker, such as your installer's. It is off until it has an address.
    fields:
      url: *url
      username: *username
      password: *password
      base_topic: *base_topic
      ca_file: *ca_file
      cert_file: *cert_file
      key_file: *key_file
      interval:
        name: Update interval
        description: Seconds between readings on the uplink; 60 unless you set it. Alarms go at once.
      allow:
        name: What the uplink may write
        description: With nothing chosen, it can only watch.
