"""Where the command `fluidq` starts."""

import gc


def main() -> int:
    """Run the command line. Its imports make no garbage, so the collector rests until they are done."""
    gc.disable()
    from fluidq import cli

    gc.freeze()
    gc.enable()
    return cli.main()
