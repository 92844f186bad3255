"""`Place`, to and from its message."""

import numpy as np
from std_msgs.msg import Header

from hemap_estimation.results import Place
from hemap_interfaces import msg

_PLAIN = "lost", "adrift", "confirmed", "losses", "moves", "symmetric", "unwatched"


def place_message(header: Header, place: Place) -> msg.Place:
    message = msg.Place(header=header)
    for name in _PLAIN:
        setattr(message, name, type(getattr(message, name))(getattr(place, name)))
    message.revoked[:] = place.revoked
    message.lookouts.extend(place.lookouts.ravel())
    return message


def place_from(message: msg.Place) -> Place:
    return Place(
        revoked=(float(message.revoked[0]), float(message.revoked[1])),
        lookouts=np.reshape(message.lookouts, (-1, 4)),
        **{name: getattr(message, name) for name in _PLAIN},
    )
