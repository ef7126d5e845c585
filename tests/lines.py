"""Lines that the tests share."""

import fluidq


def line_of(rows, buffers, **keys):
    """A line of machines given as (speed, mtbf, mttr)."""
    machines = [dict(zip(("speed", "mtbf", "mttr"), row, strict=True)) for row in rows]
    return fluidq.Line(machines=machines, buffers=buffers, **keys)


def reversed_line(line):
    return line.replace(machines=line.machines[::-1], buffers=line.buffers[::-1])


BOTTLING = fluidq.load(fluidq.examples.path("bottling"))
# From the balance equations in hundreds of bits: throughput 0.8012265920063621, mean level 9.324703536623915.
TWO = line_of([(1.3, 25, 10), (1, 100, 12.5)], [15])
THREE = line_of([(1, 20, 3), (1.1, 35, 6), (0.9, 50, 4)], [4, 10])
# The first nine machines of Zhou, Liu, Yu and Tao (2018). Their decomposition gives 0.5212, and 4e7 events 0.4976.
NINE = line_of(
    zip([1] * 9, [20, 20, 30, 22, 30, 30, 20, 25, 26], [7, 10, 7, 5, 5, 8, 8, 9, 10], strict=True),
    [5, 9, 8, 6, 7, 9, 10, 6],
)
