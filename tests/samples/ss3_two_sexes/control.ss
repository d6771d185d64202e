0 # empirical weights
1 # growth patterns
1 # platoons
4 # how recruits are shared # idle
1 # where recruits come from # idle
1 # settlements
0 # unused # idle
1 1 1 0 # settlement
1 # block designs
1 # blocks
2004 2006 # their years
1 # bounds on changes with time # idle
1 1 1 1 1 # lines that are read # idle
0 # form of M
1 # form of growth
1 # young age
6 # old age
-999 # decay in the plus group
0 # unused # idle
0 # added sd
0 # form of the spread
1 # form of maturity
1 # first mature age
1 # form of eggs
0 # sex change
1 # offsets
0.05 0.5 0.2 0.2 0.05 6 3 0 0 0 0 0 0 0 # with a prior
5 30 18.5 0 0 0 2 0 0 0 0 0 0 0 # estimated
30 80 52.5 0 0 0 2 0 0 0 0 0 0 0 # estimated
0.05 0.6 0.3 0 0 0 2 0 0 0 0 0 0 0 # estimated
0 1 0.12 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.09 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 1e-05 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 5 3.1 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 99 35.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-3 3 -0.25 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-3 3 1 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-3 3 0 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.25 0 0 0 -1 0 0 0 0 0 0 0 # fixed
5 30 17.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
30 80 46.5 0 0 0 2 0 0 0 0 0 0 0 # estimated
0 1 0.35 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.11 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.08 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 1.1e-05 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 5 3.05 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 3 1 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.45 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 0 0 0 0 0 0 0 0 0 # seasonal effects
3 # stock-recruit curve
0 # steepness at the start
0 # unused # idle
3 12 7.5 7 2 6 1 0 0 0 0 0 0 0 # log R0
0.25 0.99 0.7 0.7 0.1 6 4 0 0 0 0 0 0 0 # with a prior
0 2 0.6 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-5 5 0 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-1 1 0 0 0 0 -1 0 0 0 0 0 0 0 # fixed
1 # kind of deviations
2001 # their first year
2005 # their last year
2 # their phase # idle
1 # more options
-3 # early deviations
3 # their phase # idle
0 # phase of the forecast's # idle
1 # their weight
1997 # ramp
2001 # ramp
2004 # ramp
2007 # ramp
0.8 # its height
0 # cycles
-5 # bound on deviations # idle
5 # bound on deviations # idle
0 # given deviations
0.2 # ballpark F # idle
-2001 # its year # idle
3 # F method
3 # largest F
4 # its steps # idle
0 1 0.05 0 0 0 1 # initial F
2 1 0 1 0 0 # q options
-9999 0 0 0 0 0 # end
-5 5 -0.5 0 0 0 1 0 0 0 0 0 0 0 # log q
0 0.5 0.05 0 0 0 4 0 0 0 0 0 0 0 # estimated
1 2 0 0 # size selectivity
24 0 0 0 # size selectivity
0 0 0 0 # age selectivity
11 0 0 0 # age selectivity
10 60 30.5 0 0 0 2 0 0 0 0 0 1 2 # with blocks
1 30 8.5 0 0 0 2 0 0 0 0 0 0 0 # estimated
10 60 28.5 0 0 0 3 0 0 0 0 0 0 0 # estimated
0.5 10 2.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-10 10 3.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-10 10 0.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 60 20.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0.5 10 2.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 1 0.4 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-10 10 0.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
10 60 30.5 0 0 0 2 0 0 0 0 0 0 0 # estimated
-6 4 -2.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 9 4.5 0 0 0 3 0 0 0 0 0 0 0 # estimated
0 9 5.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-9 9 -4.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
-9 9 0.5 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 6 1 0 0 0 -1 0 0 0 0 0 0 0 # fixed
0 9 4 0 0 0 -1 0 0 0 0 0 0 0 # fixed
10 60 33.5 0 0 0 3 # block
0 # selectivity deviations
0 # tags # idle
4 1 0.5 # variance adjustment
-9999 0 0 # end
1 # last phase of the lambdas # idle
1 # sd offset
5 1 1 0.5 1 # lambda
-9999 0 0 0 0 # end
0 # extra reports # idle
999 # last line # idle
