"""How a class that is saved in a model file states the shapes and ranges of its fields.

A field is written as ``Annotated[Floats, "textons Components pixels", Between(0, 1)]``. When a file
is loaded, `io/records.py` checks each field against its annotation, because the compiled kernels
check no bounds.

The string has a word for each axis. The first word of a tuple's field is the tuple's length, and
the remaining words and the range apply to its items.

==============  ====================================================================================
``3``           Exactly this length.
``pixels``      The same length wherever this word occurs in the fields of one object.
``Components``  With a capital letter, the same length wherever it occurs in the whole model.
``_``           Any length.
``*shape``      After a star, a word stands for all the spatial axes.
==============  ====================================================================================
"""

import math
import sys
from typing import NamedTuple

#: The default limit on the magnitude of a saved array's values. Working values are near 1. Within
#: this limit, their squares and sums fit a float32.
LARGEST = 1e9


class Between(NamedTuple):
    """The least and the greatest value that a field may hold.

    If `high` is a word that names a length, the field holds indices below that length. The length
    may be one of an enclosing object.
    """

    low: float = -LARGEST
    high: float | str = LARGEST


#: The range of values in the user's units, which may have any finite size.
FINITE = Between(-math.inf, math.inf)
#: The range of a divisor.
POSITIVE = Between(sys.float_info.min)
#: The range of a unit vector's entries, with room for rounding.
UNIT_VECTOR = Between(-1.001, 1.001)
