# A dashboard for one pack. Replace "shed" with your pack's name as it stands in its entity ids,
# and remove the rows that your pack does not have.
title: Battery
views:
  - title: Battery
    path: battery
    icon: mdi:home-battery
    cards:
      - type: gauge
        name: Charge
        entity: sensor.shed_state_of_charge
        needle: true
        severity: { red: 0, yellow: 15, green: 30 }
      - type: glance
        entities:
          - { entity: sensor.shed_power, name: Power }
          - { entity: sensor.shed_current, name: Current }
          - { entity: sensor.shed_voltage, name: Voltage }
          - { entity: sensor.shed_temperature_1, name: Temperature }
      - type: entities
        title: Protection
        entities:
          - { entity: binary_sensor.shed_problem, name: Problem }
          - { entity: sensor.shed_alarms, name: Alarms }
          - { entity: sensor.shed_warnings, name: Warnings }
          - { entity: binary_sensor.shed_charge_enabled, name: Charge enabled }
          - { entity: binary_sensor.shed_discharge_enabled, name: Discharge enabled }
      - type: history-graph
        title: Power and charge
        hours_to_show: 24
        entities:
          - { entity: sensor.shed_power, name: Power }
          - { entity: sensor.shed_state_of_charge, name: Charge }
      - type: history-graph
        title: Cells
        hours_to_show: 24
        entities:
          - { entity: sensor.shed_highest_cell, name: Highest }
          - { entity: sensor.shed_lowest_cell, name: Lowest }
      - type: statistics-graph
        title: Energy a day
        chart_type: bar
        period: day
        days_to_show: 14
        stat_types: [change]
        entities:
          - { entity: sensor.shed_energy_in, name: In }
          - { entity: sensor.shed_energy_out, name: Out }
