"""The default method: one model of a stock and its flows.

S[t] is the stock at the turn of year t. r[k,t] is the yearly rate of a *stream* k: growth,
reversion, deaths, disturbance, harvest or diversion. A *cohort* is the plots that were visited in
the same two years.

    stock    S[t+1] = S[t] × exp(Σ ± r[k,t] + other[t])                        accounts.py
    rates    log r[k,t] = log usual rate + Σ β guide[t] + slow[t] + pulse[t]   priors.py
    plots    a cohort's amount of k = Σ exposure[t] × r[k,t] + error           observations.py
    level    Σ w[t] × (S[t] + S[t+1]) / 2 = the plots' mean + error            levels.py
    groups   a group's log r[k,t] = a common path + its own departure          solve.py

`slow` is a random walk, `pulse` is AR(1), and a *guide* is a known path, such as an aerial survey.
So the rates give the stock its *shape* through the years, and the plots' mean gives it its *level*.

`exposure` is the cohort's stock in the years between its visits, and `other` is a small signed rate
of all else that moves the stock.

Where no measured flows explain the stock, log S changes by one net rate instead, which is a damped
slow + pulse + a rare leap, and any guides lead log S itself. The observations are then the plots'
yearly means, by least squares over all visits (remeasurement.py, sampling_variance.py).

Start at fit.py, which calls the rest:

    stocks.py, measurements.py   gather each variable's plots, less what covariates explain
    accounts.py                  hands each rate's observations and prior to solve.py, which gives
                                 its posterior; and carries the stock through the draws
    levels.py, shared_errors.py  scale each draw to a level
    adding_up.py                 makes the groups add up to their total

Afterwards derived.py works out ratios and carbon pools from the draws, and comparison.py scores
models. A model file with classes has other equations, in classes.py. See "The model" in
docs/methods.md.
"""
