"""A year in a shop whose orders take three days to arrive."""

import random

from stormproof_client import Job

DAYS, LEAD_DAYS = 365, 3
ORDER_COST, HOLDING_COST, LOST_SALE_COST = 60.0, 0.1, 5.0


def simulate(job: Job) -> float:
    rng = random.Random(job.seed)
    stock, cost, arrival = job.x["order_size"], 0.0, -1
    for day in range(DAYS):
        if day == arrival:
            stock += job.x["order_size"]
        demand = rng.expovariate(1 / 10)
        cost += LOST_SALE_COST * max(demand - stock, 0)
        stock = max(stock - demand, 0)
        cost += HOLDING_COST * stock
        if stock <= job.x["reorder_at"] and arrival <= day:
            arrival, cost = day + LEAD_DAYS, cost + ORDER_COST
    return cost / DAYS
