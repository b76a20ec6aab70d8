"""The command's entry. It imports nothing first, so that Ctrl-C ends it cleanly at any time."""

import signal
import sys


def main() -> None:
    interrupts = []

    def interrupt(*_: object) -> None:
        interrupts.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        from silvacast import cli

        cli.main()
    except (Exception, KeyboardInterrupt):  # a library's import may turn it into another error
        if not interrupts:
            raise
        sys.exit(130)


if __name__ == "__main__":
    main()
