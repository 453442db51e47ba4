blueprint:
  name: "bess-controller: send the readings"
  description: >-
    Sends the battery's and the meter's readings to the controller every 10 s, on its standard
    topics. While a sensor is unavailable, the message that needs it is not sent. Each says when
    its sensors last reported, so the controller lets go if they freeze.
  domain: automation
  homeassistant:
    min_version: 2024.3.0
  input:
    prefix:
      name: Topic prefix
      description: bess/ and the site's name, unless mqtt.topic_prefix says otherwise.
      default: bess/home
      selector: {text: {}}
    soc:
      name: State of charge
      selector: {entity: {filter: {domain: sensor, device_class: battery}}}
    battery:
      name: Battery power
      description: In W or kW, as are the two below.
      selector: {entity: {filter: {domain: sensor, device_class: power}}}
    charging_is_positive:
      name: Battery power is positive while charging
      default: false
      selector: {boolean: {}}
    load:
      name: Load
      description: What the home uses, without the battery.
      selector: {entity: {filter: {domain: sensor, device_class: power}}}
    solar:
      name: Solar power
      description: Leave it empty if there is none. Unavailable counts as zero, but only at night.
      default: ""
      selector: {entity: {filter: {domain: sensor, device_class: power}}}

trigger:
  - {platform: time_pattern, seconds: /10}

variables:
  prefix: !input prefix
  soc: !input soc
  battery: !input battery
  charging_is_positive: !input charging_is_positive
  load: !input load
  solar: !input solar
  kw: >-
    {% set found = namespace(kw={}) %}
    {% for name, sensor in {'battery': battery, 'load': load, 'solar': solar}.items()
       if sensor and is_number(states(sensor)) %}
      {% set per_kw = 1000 if is_state_attr(sensor, 'unit_of_measurement', 'W') else 1 %}
      {% set found.kw = dict(found.kw, **{name: states(sensor) | float / per_kw}) %}
    {% endfor %}
    {{ found.kw }}
  # A reading that rests is vouched for by the others, as some integrations report only changes.
  reported: >-
    {% set found = namespace(times=[0]) %}
    {% for sensor in [soc, battery, load] if is_number(states(sensor)) %}
      {% set at = states[sensor].last_reported | default(states[sensor].last_updated) %}
      {% set found.times = found.times + [as_timestamp(at)] %}
    {% endfor %}
    {{ found.times | max }}
  is_night: >-
    {{ state_attr('sun.sun', 'elevation') < 5 if has_value('sun.sun') else not 7 <= now().hour < 18 }}

action:
  - if: "{{ is_number(states(soc)) and 'battery' in kw }}"
    then:
      - service: mqtt.publish
        data:
          topic: "{{ prefix }}/battery"
          payload: >-
            {{ {'soc_percent': states(soc) | float, 'time': reported,
                'power_kw': -kw.battery if charging_is_positive else kw.battery} | to_json }}
  - if: "{{ 'load' in kw and (solar == '' or 'solar' in kw or is_night) }}"
    then:
      - service: mqtt.publish
        data:
          topic: "{{ prefix }}/meter"
          payload: >-
            {{ {'load_kw': kw.load, 'solar_kw': [kw.get('solar', 0), 0] | max, 'time': reported}
               | to_json }}
