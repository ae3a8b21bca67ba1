"""A small file in each format."""

GML = """Creator "me" graph [
  # a comment
  node [ id 0 label "K&ouml;ln [DE]" Latitude 50.94 Longitude 6.96 graphics [ x 1 ] ]
  node [ id 1 label "Zürich" Latitude 47.37 Longitude 8.54 ]
  node [ id 2 ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 0 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 2 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="edge" attr.name="delay"><default>7</default></key>
  <graph edgedefault="undirected">
    <node id="n0"><data key="d0">Köln</data></node><node id="n1"/><node id="n2"/>
    <edge source="n0" target="n1"><data key="d1">2ms</data></edge>
    <edge source="n2" target="n1"/>
  </graph>
</graphml>"""
JSON = '{"nodes": [{"id": 5}, {"id": 9}], "links": [{"source": 9, "target": 5, "latency": 3}]}'
AS_REL = "# source:topology\n9|5|-1\n5|7|0\n"
CSV = "source,target,delay_ms\nKöln,Zürich,1.5\nZürich,New York,30\n"
LATENCIES = """Köln,+Germany1 New+York,+NY2 40
New+York,+NY2 Köln,+Germany1 40
New+York,+NY2 Boston3 2
Boston3 New+York,+NY2 2
"""
WEIGHTS = LATENCIES.replace(" 40", " 7.5").replace(" 2\n", " 3\n")
CCH = """7 @Köln,+Germany + bb\t(2) &1 -> <8> <12> {-4}  =core.example.net r0
8 @T \t(1) -> <7>  =edge.example.net! r0
12 @Bonn,+Germany + \t(1) -> <7>  =192.0.2.9 r1
15 @? (0) &1 -> {-4} =lone.example.net r1
-4 =192.0.2.1 r2
"""
BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (5 - TopDown)
Model (1 - RTWaxman): 3 100 10 1 1 0.15 0.2 1 1 10.0 100.0

Nodes: ( 3 )
0\t10\t20\t1\t1\t0\tRT_NODE
1\t40\t60\t2\t2\t0\tRT_BORDER
2\t90\t60\t1\t1\t4\tRT_BORDER

Edges: ( 2 )
0\t0\t1\t50.0\t0.17\t10.0\t0\t0\tE_RT\tU
1\t2\t1\t400.0\t-1.0\t2.5E-4\t4\t0\tE_AS\tU
"""
INET = "3 2\n0\t100\t100\n1\t400\t500\n2\t400\t2500\n0\t1\t500\n1\t2\t2000\n"
GT_ITM = """GRAPH (#nodes #edges id uu vv ww xx yy zz):
4 6 transtub(0,2,0,0,{1,10,3,1.0},{1,10,3,1.0},{2,5,3,1.0}) 10 1 1 0

VERTICES (index name u v w x y z):
0 T:0.0 5 5
1 S:0.0/0.0 1 2
2 S:0.0/0.1 1 4
3 S:0.0/1.0 9 8

EDGES (from-node to-node length a b):
0 1 6 1
0 3 5 1
1 2 2 1
"""
PACE = """SECTION Graph
Nodes 5
Edges 5
E 1 2 5
E 1 4 2
E 2 4 2
E 3 4 1
E 4 3 9
END

SECTION Terminals
Terminals 3
T 3
T 1
T 2
END

EOF
"""
STEINLIB = f"""33D32945 STP File, STP Format Version 1.0
SECTION Comment
Name "Köln"
END
{PACE}"""

EVERY_FORMAT = (
    GML, GRAPHML, JSON, AS_REL, CSV, LATENCIES, WEIGHTS, CCH, BRITE, INET, GT_ITM, PACE, STEINLIB
)  # fmt: skip
