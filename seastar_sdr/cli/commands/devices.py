"""`seastar-sdr devices`."""

import argparse

from seastar_sdr.cli.arguments import new_parser
from seastar_sdr.cli.display.messages import printable


def build_parser() -> argparse.ArgumentParser:
    return new_parser("devices", "List the radios, and say what stops any of them from working.")


def run(arguments: argparse.Namespace) -> int:
    from seastar_sdr.inputs.radios import survey

    findings = survey()
    for finding in findings:
        print(printable(finding.text))
        if finding.device:
            print(f"  Ready: seastar-sdr --device {printable(finding.device)}")
    return 0 if any(finding.device for finding in findings) else 1
