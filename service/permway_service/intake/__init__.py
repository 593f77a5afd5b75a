"""How an event gets into the log, whether it comes by HTTP, in a table or from an MQTT broker.

The log is an append-only list of events, and it is the truth. Each section's state, and its work
orders, defects and restrictions, are worked out from the log and stored beside it.

**The path of one event.** Every event is handed to `ingestor.EventIngestor`, and goes through four
stages. The first three only read, so an event that is refused in them leaves the log untouched.

1. `admission` checks that the event is well formed, that its sender may send it, and that it is
   not a repeat. `references` checks any order, defect or restriction that it names, and
   `register_checks` any change that it makes to the register. The event becomes a log *entry*.
2. `replay` applies the entry to its section. If the event is the section's latest, that is one
   *step* from the stored state. If it is late, or amends an earlier event, the section's history
   is replayed from a snapshot or from its beginning. The rules themselves are in `permway.live`.
3. `changes` compares the result with what is stored, and lists what must be written: decisions,
   orders, defects and restrictions. `answering` adds the sender's answer, and the *concerns* that
   a person must look at. The list is a `change_types.Change`.
4. `committing` writes the entry, its answer and the section's state in one transaction. The other
   rows go with them or, if there are very many, in further transactions.

**Slow work holds no lock.** The database takes one writer at a time, and a report of a broken rail
must not wait behind a large survey. So only a small event goes through all four stages under the
write lock. For any other, `writer` runs the first three on a read-only `database_view`, takes the
lock to commit, and starts again if the section has changed meanwhile.

**Words used throughout.**

- An entry's *position* is its number in the log. The *head* is the last entry.
- A *decision* is the recorded response to one event, with its reason and the orders it issued.
- An *amendment* corrects or withdraws an earlier event, which is its *target*.
- The *register* is the list of sections, with the place, size and class (speed band) of each.
- An *epoch* is the part of a section's history between two changes to its layout or class. An
  event stays in the epoch in which it arrived, so a place is never read against the wrong register.
- An event that is dated *ahead* of the clock is logged, but changes nothing in the present. Its
  section *wakes* when that time comes.
- A section is *stale* while some of its rows may be missing. Replaying it from the log mends that.
- An order, defect or restriction is *void* if the history, as now known, would not have led to it.

**The rest of the package.**

- Where events come from: `parsing` and `event_files` read JSON; `uploading` and `withdrawing` deal
  with tables; `planner_actions` turns what people do into events; and a `Subscriber` takes them
  from an MQTT broker. `refusals` shows a person the reports that were refused.
- `railway_wide` enters the two events that are about no one section: a new policy, and a rebuild.
- `housekeeping` does what falls due as the clock moves, or as the policy or the register changes.
- `startup`, `upgrading` and `rebuilding` make a database ready for use, and check it.
"""
