"""The terms that every other package uses: sections, reports, known state and work orders.

The railway's words, as the code uses them:

- A *section* is a length of one track. *Chainage* is a place's kilometre mark along its line.
- A *sleeper* (tie) is a beam under the rails. A *cluster* is a run of failed sleepers, and a
  *segment* is the stretch of sleepers over which the chance of a cluster is judged.
- A *campaign*, or major maintenance, is a planned round of sleeper replacement. Work that cannot
  wait for the next one is *immediate*.
- An *element* is a short length of one rail. It passes from ok through a small crack (*X1*) and a
  large one (*X2*) to broken. A *monitor* is anything that looks for cracks, such as a test car.
- The *substructure* is the ballast and soil under the sleepers.
- *MGT* is millions of gross tonnes of traffic. A *renewal* lays new rails and sleepers.
- A *report* is what an inspection found, and an *order* is the work that answers it.
- A *rule pack* is a regulator's limits. A *restriction* is a lowered speed.
"""
