blueprint:
  name: "bess-controller: command an inverter"
  description: >-
    Passes the controller's setpoint to an inverter's entities, and hands the battery back to the
    inverter when the setpoint expires, the controller cannot see the site, or Home Assistant shuts
    down. If Home Assistant crashes, only a time-out in the inverter can do that. It suits an
    inverter with one mode; the controller's own recipes command nine makes with no blueprint.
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
    discharge_power:
      name: Inverter power for discharging
      description: Only if that is another entity. The one above is then for charging.
      default: ""
      selector: {entity: {filter: {domain: [number, input_number]}}}
    released_value:
      name: Its value in self-consumption
      description: >-
        By default zero, if there is no mode or the power has a sign. Otherwise the power may be a
        limit that binds in self-consumption too, so it goes to the entity's greatest value.
      default: ""
      selector: {text: {}}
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
max: 5
max_exceeded: silent

trigger:
  - {platform: state, entity_id: !input setpoint}
  - {platform: homeassistant, event: start}
  - {platform: homeassistant, event: shutdown, id: shutdown}
  - {platform: time_pattern, seconds: /20}

variables:
  setpoint: !input setpoint
  power: !input power
  discharge_power: !input discharge_power
  released_value: !input released_value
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
      stopping: "{{ trigger.id | default('') == 'shutdown' }}"
      was_commanding: "{{ is_number(states(setpoint)) and is_state_attr(setpoint, 'in_command', true) }}"
      commands: "{{ was_commanding and not stopping and not states.scene.bess_is_stopping }}"
      released: >-
        {{ not commands or (mode != '' and is_state_attr(setpoint, 'mode', 'follow')
           and state_attr(setpoint, 'min_power_kw') < kw < state_attr(setpoint, 'max_power_kw')) }}
      # With the controller away it hands back once. Whatever the owner then chooses stays.
      is_owners: >-
        {% set it, said = states[mode or power], states[setpoint] %}
        {{ not was_commanding and it is not none
           and (said is none or it.last_changed > said.last_updated)
           and (it.context.user_id is not none or (mode != '' and it.state not in
                [charge_option, discharge_option, hold_option] | map('string') | list)) }}
      option: >-
        {{ own_option if released else discharge_option if kw > 0
           else charge_option if kw < 0 else hold_option }}
      again: "{{ repeat_writes and not released }}"
      changes_mode: "{{ mode != '' and states(mode) != option | string }}"
      powers: "{{ [power, discharge_power] | select | list }}"
      forced: "{{ powers if kw == 0 else powers[-1:] if kw > 0 else powers[:1] }}"
  - condition: "{{ not is_owners }}"
  # The power goes before the mode, and is looked at again after it: some modes zero it.
  - repeat:
      for_each: [before, after]
      sequence:
        - variables:
            is_after: "{{ repeat.item == 'after' }}"
        - if: "{{ is_after and mode != '' and (again or changes_mode) }}"
          then:
            - service: "{{ mode.split('.')[0] }}.select_option"
              target: {entity_id: "{{ mode }}"}
              data: {option: "{{ option }}"}
              continue_on_error: true
            - wait_template: "{{ states(mode) == option | string }}"
              timeout: 10
        - repeat:
            # No limit is lifted while a forced mode is still on.
            for_each: >-
              {{ forced if not released else powers if mode == ''
                 or (is_after and states(mode) == option | string
                     and (changes_mode or commands or stopping)) else [] }}
            sequence:
              - variables:
                  value: >-
                    {% set it = repeat.item %}
                    {% set low, high = state_attr(it, 'min') or 0, state_attr(it, 'max') or 0 %}
                    {% set step = state_attr(it, 'step') or 1 %}
                    {% set at_rest = released_value | float(high if mode != '' and low >= 0 else 0) %}
                    {% set wanted = at_rest if released
                       else kw | abs * (discharge_factor if kw > 0 else charge_factor) %}
                    {% set cut = ((wanted / step) | round(6) | int * step) | round(6) %}
                    {{ ([low, cut, high] | sort)[1] }}
              - if: >-
                  {{ has_value(repeat.item) and ((again and not is_after)
                     or states(repeat.item) | float(none) != value) }}
                then:
                  - service: "{{ repeat.item.split('.')[0] }}.set_value"
                    target: {entity_id: "{{ repeat.item }}"}
                    data: {value: "{{ value }}"}
                    continue_on_error: true # the mode must still fall back
  # A setpoint may yet come before Home Assistant is down. This mark is gone after the restart.
  - if: "{{ stopping }}"
    then:
      - service: scene.create
        data: {scene_id: bess_is_stopping, snapshot_entities: "{{ [power] }}"}
