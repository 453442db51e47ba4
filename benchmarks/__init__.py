"""Each module is a benchmark, run as `python -m benchmarks.NAME`. A missed limit fails it."""

import controller.cli  # noqa: F401 (it keeps BLAS to one thread, as the command does)


def ratio_holds(name, one, other, unit, limit):
    print(f"{name}: {one:,.2f} / {other:,.2f} {unit} = {one / other:.2f} (at most {limit})")
    return one / other <= limit


def limit_holds(name, value, unit, limit):
    print(f"{name}: {value:,.2f} {unit} (at most {limit})")
    return value <= limit
