blueprint:
  name: "bess-controller: command an inverter"
  description: >-
    Passes the controller's setpoint to an inverter's entities, and hands the battery back to the
    inverter when the setpoint expires or the controller cannot see the site. If Home Assistant
    itself stops, only a time-out in the inverter can do that.
  domain: automation
  homeassistant:
    min_version: 2024.3.0
  input:
    setpoint:
      name: Setpoint
      description: The controller's Setpoint sensor. That of shadow mode commands nothing.
      selector: {entity: {filter: {integration: mqtt, domain: sensor, device_class: power}}}
    power:
      name: Inverter power
      description: Takes the power. It is kept within this entity's range, and cut to its step.
      selector: {entity: {filter: {domain: [number, input_number]}}}
    charge_factor:
      name: Value for 1 kW of charging
      description: In watts, 1000 or -1000.
      default: 1000
      selector: {number: {min: -100000, max: 100000, step: any, mode: box}}
    discharge_factor:
      name: Value for 1 kW of discharging
      description: The opposite of the above, or the same where the mode gives the direction.
      default: -1000
      selector: {number: {min: -100000, max: 100000, step: any, mode: box}}
    mode:
      name: Inverter mode
      description: Leave it empty if there is none. Falling back then means a power of zero.
      default: ""
      selector: {entity: {filter: {domain: [select, input_select]}}}
    charge_option:
      name: Its option for forced charging
      default: ""
      selector: {text: {}}
    discharge_option:
      name: Its option for forced discharging
      default: ""
      selector: {text: {}}
    hold_option:
      name: Its option for standing idle
      default: ""
      selector: {text: {}}
    own_option:
      name: Its option for self-consumption
      description: The fall-back. It is also used while the battery only has to follow the load.
      default: ""
      selector: {text: {}}
    repeat:
      name: Repeat every 20 s
      description: >-
        For an inverter with a time-out. Never for one that keeps these settings in flash memory,
        which repeated writes wear out.
      default: false
      selector: {boolean: {}}

# Each run reads the state as it then is, so one that waits in the queue is never out of date.
mode: queued
max: 2
max_exceeded: silent

trigger:
  - {platform: state, entity_id: !input setpoint}
  - {platform: homeassistant, event: start}
  - {platform: time_pattern, seconds: /20}

variables:
  setpoint: !input setpoint
  power: !input power
  mode: !input mode
  charge_factor: !input charge_factor
  discharge_factor: !input discharge_factor
  charge_option: !input charge_option
  discharge_option: !input discharge_option
  hold_option: !input hold_option
  own_option: !input own_option
  repeat_writes: !input repeat

condition: "{{ 'shadow' not in (device_attr(setpoint, 'model') or '') }}"

action:
  - variables:
      kw: "{{ states(setpoint) | float(0) }}"
      commands: "{{ is_number(states(setpoint)) and is_state_attr(setpoint, 'in_command', true) }}"
      released: >-
        {{ not commands or (mode != '' and is_state_attr(setpoint, 'mode', 'follow')
           and state_attr(setpoint, 'min_power_kw') < kw < state_attr(setpoint, 'max_power_kw')) }}
      value: >-
        {% set step = state_attr(power, 'step') or 1 %}
        {% set wanted = 0 if released else kw | abs * (discharge_factor if kw > 0 else charge_factor) %}
        {% set within = [state_attr(power, 'min') or 0, wanted, state_attr(power, 'max') or 0] | sort %}
        {{ ((within[1] / step) | round(6) | int * step) | round(6) }}
      option: >-
        {{ own_option if released else discharge_option if kw > 0
           else charge_option if kw < 0 else hold_option }}
      again: "{{ repeat_writes and not released }}"
  - if: "{{ again or states(power) | float(none) != value }}"
    then:
      - service: "{{ power.split('.')[0] }}.set_value"
        target: {entity_id: !input power}
        data: {value: "{{ value }}"}
        continue_on_error: true # the mode must still fall back
  - if: "{{ mode != '' and (again or states(mode) != option | string) }}"
    then:
      - service: "{{ mode.split('.')[0] }}.select_option"
        target: {entity_id: "{{ mode }}"}
        data: {option: "{{ option }}"}
