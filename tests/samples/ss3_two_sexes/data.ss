2001 # first year
2006 # last year
1 # seasons
12 # months
2 # parts of a season
1 # spawning month
2 # sexes
6 # oldest age
1 # areas
2 # fleets
1 -1 1 1 0 Boats # fleet
3 1 1 2 0 Summer # survey
-999 1 1 20 0.05 # equilibrium catch
2001 1 1 100 0.01 # catch
2002 1 1 120 0.01 # catch
2003 1 1 140 0.01 # catch
2004 1 1 130 0.01 # catch
2005 1 1 110 0.01 # catch
2006 1 1 90 0.01 # catch
-9999 0 0 0 0 # end
1 1 0 0 # rules of an absent index
2 1 0 0 # index rules
2002 7 2 900 0.2 # index
2004 7 2 800 0.2 # index
2006 7 2 700 0.2 # index
-9999 0 0 0 0 # end
1 # fleets with discards
1 1 30 # discard rules
2004 7 1 12.5 0.2 # discards
-9999 0 0 0 0 # end
1 # mean sizes
30 # their degrees of freedom
2004 7 1 2 2 1.25 0.1 # mean size
-9999 0 0 0 0 0 0 # end
2 # length bin method
4 # width
6 # smallest
70 # largest
1 # lengths
-1 0.001 0 0 0 0 0.5 # length rules
-1 0.001 0 0 0 0 0.5 # length rules
4 # length bins
18 26 34 42 # their edges
2003 7 1 3 2 50 2 8 9 4 3 9 7 1 # landed lengths
2004 7 2 3 0 50 4 8 6 2 5 9 4 1 # survey lengths
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 # end
3 # age bins
1 3 5 # their first ages
1 # ageing errors
0.5 1.5 2.5 3.5 4.5 5.5 6.5 # mean read ages
0.4 0.5 0.6 0.7 0.8 0.9 0.95 # their sds
-1 0.001 0 0 0 0 0.5 # age rules
-1 0.001 0 0 0 0 0.5 # age rules
3 # how lengths are named
2003 7 1 3 2 1 -1 -1 40 5 9 4 6 8 2 # landed ages
2004 7 2 3 0 1 26 30 20 5 4 1 4 5 1 # ages at length
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0 # end
1 # sizes at age
2004 7 2 3 0 1 2 25 38 48 24 35 43 10 10 10 10 10 10 # size at age
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 # end
0 # environmental series
0 # size frequencies
0 # tags
0 # morphs
0 # selectivity priors
999 # last line
