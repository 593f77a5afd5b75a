"""What each event on a real railway means for its section.

This package works out the new state, defects, restrictions and orders. It stores nothing, since
that is the service's job. Start reading at `history.py`. Its words, beyond those of `track`:

- The *log* has every event that was accepted. To *replay* is to work a state out again from it.
- The *register* is the railway's list of its sections. A section's `register` is its entry there.
- A *handler* answers one type of event. Its `update` holds the event, the section's state and the
  outcome so far. It returns the reason to show for what it did.
- `live` is the policy in force.
- `state.known` is the decision function's view of that section alone, whose index is always 0.
- A *concern* is a message that asks a person to look at something.
- A *planner* is a user who may overrule the service, as by lifting a restriction.
"""
