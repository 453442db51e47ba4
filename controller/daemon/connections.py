"""The connections that some settings call for."""

from controller.daemon.shadow_battery import ShadowBattery
from controller.feeds.source import FeedSource
from controller.mqtt import connection
from controller.mqtt.link import BrokerLink, Connector
from controller.settings.site import Settings
from controller.site.seam import Source


def connections_for(settings: Settings, connect: Connector = connection.new_client) -> list[Source]:
    """At most one of each class. The first actuator holds the battery."""
    found: list[Source] = []
    if settings.site.shadow:
        found.append(ShadowBattery(settings))
    if settings.uses_home_assistant:
        from controller.home_assistant.link import home_assistant_for  # megabytes, if not used

        found.append(home_assistant_for(settings))
    if settings.uses_mqtt:
        found.append(BrokerLink(settings, connect))
    if settings.market.feed:
        found.append(FeedSource(settings))
    return found
