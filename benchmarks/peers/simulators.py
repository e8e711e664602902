"""M/M/c in cimba and in Ciw: prints their customers per CPU second, a line of JSON for each c."""

import json

import cimba
import ciw
import numpy as np
from cimba import inputs

from benchmarks.mm1 import LOAD, POOL, customers_per_second


class CimbaQueue(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / LOAD)
    service: cimba.Input[float] = inputs.dist.exponential(mean=1.0)
    waiting: cimba.Store[float]
    served: cimba.Output[float]
    total_wait: cimba.Output[float]
    total_sojourn: cimba.Output[float]

    @cimba.on_start
    def reset(self):
        self.served = self.total_wait = self.total_sojourn = 0.0

    @cimba.process
    def source(self):
        while True:
            cimba.hold(self.gap.next())
            self.waiting.put(cimba.now())

    @cimba.process
    def server(self):
        while True:
            arrived = self.waiting.get()
            self.total_wait += cimba.now() - arrived
            cimba.hold(self.service.next())
            self.total_sojourn += cimba.now() - arrived
            self.served += 1.0


class CimbaPool(CimbaQueue):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / (LOAD * POOL))

    @cimba.process(copies=POOL - 1)
    def other_servers(self):
        while True:
            arrived = self.waiting.get()
            self.total_wait += cimba.now() - arrived
            cimba.hold(self.service.next())
            self.total_sojourn += cimba.now() - arrived
            self.served += 1.0


def with_cimba(customers: int, seed: int, servers: int) -> tuple[float, float]:
    model, horizon = {1: CimbaQueue, POOL: CimbaPool}[servers](), customers / (LOAD * servers)
    experiment = cimba.Experiment(
        model, replications=1, window=cimba.Window(duration=horizon), seed=seed
    )
    result = experiment.run(workers=1)[model]
    served, wait, sojourn = (
        float(np.sum(output.values))
        for output in (result.served, result.total_wait, result.total_sojourn)
    )
    return wait / served, sojourn / horizon


def with_ciw(customers: int, seed: int, servers: int) -> tuple[float, float]:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(LOAD * servers)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[servers],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(customers)
    records = simulation.get_all_records()
    wait = sum(record.waiting_time for record in records)
    service = sum(record.service_time for record in records)
    return wait / len(records), (wait + service) / simulation.current_time


if __name__ == "__main__":
    for count in (1, POOL):
        rates = {
            "cimba": customers_per_second(with_cimba, 3_000_000, count),
            "Ciw": customers_per_second(with_ciw, 30_000, count),
        }
        print(json.dumps(rates))
