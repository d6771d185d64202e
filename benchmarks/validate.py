"""Write the tables of docs/validation.md: python -m benchmarks.validate [PART ...]"""

import sys

from benchmarks import (
    conn,
    ices_advice,
    pages,
    papers,
    public_stocks,
    sam_stocks,
    simulation_checks,
    ss3_stocks,
)

PARTS = {
    "hake": papers.hake,
    "hake-2008": papers.hake_2008,
    "small": papers.small_models,
    "stocks": public_stocks.tables,
    "sam": sam_stocks.tables,
    "ss3": ss3_stocks.tables,
    "ices": ices_advice.tables,
    "simulations": simulation_checks.tables,
    "conn": conn.tables,
    "conn-gap": conn.gap,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"no part '{unknown.pop()}'; there are {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        pages.publish("validation.md", PARTS[part]())
