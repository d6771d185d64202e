#V3.30 A made-up model. The tests know each kind of line by the comment that ends it.
data.ss
control.ss
0 # start from ss.par
0 # display
1 # report
0 # checkup
0 # trace
0 # cumulative report
1 # priors of fixed parameters
0 # soft bounds
1 # data files
10 # last phase # idle
0 # burn in
1 # thinning
0 # jitter
-1 # first year of sd report
-2 # last year of sd report # idle
0 # extra sd years
0.0001 # convergence # idle
0 # retrospective year
1 # summary age
1 # depletion basis # idle
1 # depletion fraction # idle
4 # SPR basis # idle
1 # F units
0 # F basis # idle
0 # MCMC detail # idle
0 # key tolerance # idle
3.3 # version # idle
