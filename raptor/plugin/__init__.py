"""What plugin authors import, beside the names in `raptor` itself."""

from raptor.plugin._common import *  # noqa: F403
from raptor.plugin._computing import *  # noqa: F403
from raptor.plugin._models import *  # noqa: F403
from raptor.plugin._problems import *  # noqa: F403
from raptor.plugin._sampling import *  # noqa: F403
from raptor.plugin._simulating import *  # noqa: F403
from raptor.plugin._tracking import *  # noqa: F403
