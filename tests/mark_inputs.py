"""Small inputs in MARK's language, made up for the tests."""

LIVE = """proc title made up; proc chmatrix occasions=4 groups=2 etype=Live icovar=1 ICMeans;
time interval 1 2 1;
icovariates mass;
glabel(1)=F; glabel(2)=M;
1100 9 7 1.5; 1010 4 3 0.5; 1111 5 -2 2; 0110 6 8 1; 1000 12 15 -1;
0101 3 2 0; 0011 7 6 1; 0010 8 9 -0.5; 0100 9 11 0.2; 1.01 1 2 1;
proc estimate link=Parm-Specific NOLOOP varest=2ndPart;
model={made up};
fixed=1; parm(5)=0.4;
group=1 Phi rows=3 cols=3 Triang Constant=1;
group=2 Phi rows=3 cols=3 Triang; 2 2 2; 2 2; 2;
group=1 p rows=3 cols=3 Triang Time=3;
group=2 p rows=3 cols=3 Triang; 3 4 5; 4 5; 5;
design matrix constraints=5 covariates=4;
1 mass 0 0; 1 product(mass,2) 0 0; 0 0 1 0; 0 0 1 1; 0 0 0 0;
links=5; Logit; Logit; CLogLog; CLogLog; Logit;
blabel(1)=Phi:(Intercept); rlabel(1)=Phi F;
proc stop;
"""
STATES = """proc chmatrix occasions=3 groups=1 etype=Multistrata strata=2;
strata=A B;
AAB 5; AB0 7; A0A 4; B0B 6; BA0 3; 0BB 8; 0A0 9; A00 14; B00 11; BBA 2; 0AA 6; 0B0 7;
proc estimate link=Parm-Specific;
group=1 S A:A rows=2 cols=2 Triang Constant=1; group=1 S B:B rows=2 cols=2 Triang Constant=1;
group=1 p A:A rows=2 cols=2 Triang Constant=2; group=1 p B:B rows=2 cols=2 Triang Constant=2;
group=1 Psi A to B rows=2 cols=2 Triang Constant=3;
group=1 Psi B to A rows=2 cols=2 Triang Constant=4;
design matrix constraints=4 covariates=4 identity;
links=4; Sin; Logit; mlogit(1); mlogit(2);
proc stop;
"""
POPAN = """proc chmatrix occasions=3 groups=1 etype=POPAN;
110 9; 101 4; 111 5; 011 8; 100 17; 010 16; 001 21;
proc estimate link=Parm-Specific;
group=1 Phi rows=1 cols=2 Square; 1 1;
group=1 p rows=1 cols=3 Square; 2 2 2;
group=1 pent rows=1 cols=2 Square; 3 4;
group=1 N rows=1 cols=1 Square; 5;
design matrix constraints=5 covariates=4; 1 0 0 0; 0 1 0 0; 0 0 1 0; 0 0 1 0; 0 0 0 1;
links=5; Logit; Logit; mlogit(1); mlogit(1); Log;
proc stop;
"""
NESTS = """proc chmatrix occasions=9 groups=1 etype=Nest;
Nest Survival Group=1;
1 5 5 0 6; 2 4 7 1 3; 3 9 9 0 8; 1 1 3 1 2;
proc estimate link=Sin;
group=1 S rows=1 cols=8 Square Constant=1;
initial 1;
design matrix constraints=1 covariates=1; 1;
proc stop;
"""
MIXTURE = """proc chmatrix occasions=5 groups=1 etype=HetClosed mixtures=2;
10000 21; 01000 19; 00100 22; 00010 20; 00001 18; 11000 9; 00101 11; 10110 8; 11101 12; 11111 9;
proc estimate link=Logit;
group=1 pi rows=1 cols=1 Square; 1;
group=1 p rows=2 cols=1 Square; 2; 3;
group=1 f0 rows=1 cols=1 Square; 4;
design matrix constraints=4 covariates=4 identity;
proc stop;
"""
BANDS = """proc chmatrix occasions=3 groups=1 etype=Brownie;
recovery matrix group=1; 52 30 17; 61 35; 48; 600 700 550;
proc estimate link=Logit;
group=1 S rows=2 cols=2 Triang Constant=1;
group=1 f rows=3 cols=3 Triang Time=2;
design matrix constraints=4 covariates=4 identity;
proc stop;
"""
ALL = {"live": LIVE, "states": STATES, "popan": POPAN, "nests": NESTS, "mixture": MIXTURE}
ALL["bands"] = BANDS
