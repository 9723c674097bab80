"""Push-pull: training to an asked margin through the terminals alone."""

from protocols.learning.push_pull.settings import PushPullSettings, demands
from protocols.learning.push_pull.v1.trainer import Trainer, push_pull
from protocols.toolkit.protocol import Protocol

PUSH_PULL = Protocol("push-pull", 1, PushPullSettings, push_pull, demands)

__all__ = ["PUSH_PULL", "PushPullSettings", "Trainer", "demands"]
