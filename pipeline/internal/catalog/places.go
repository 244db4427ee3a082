package catalog

import "github.com/xrnotifyd/xrnotify/pipeline/internal/model"

// numbering gives a ledger's events places that depend on nothing else, and above
// all not on who is subscribed. They are numbered in groups: first the events of
// the classifiers that always run, then those of each other one in turn.
type numbering struct {
	groupOf []int
	groups  []group
	// places has one for each event that was kept.
	places []slot
}

type group struct {
	size uint32
	// skipped leaves every later group without places.
	skipped bool
	// After a fault, a mended classifier would number the events otherwise. So
	// those that follow are set apart, and can be taken for no other.
	faulty bool
}

type slot struct {
	group  int
	number uint32
	apart  bool
}

const apartFrom = model.MaxPlace / 2

func newNumbering(c *Catalog, demand Demand) *numbering {
	n := &numbering{groupOf: make([]int, len(demand)), groups: make([]group, 1)}
	for i, own := range c.classifiers {
		if own.onDemand {
			n.groupOf[i], n.groups = len(n.groups), append(n.groups, group{skipped: demand[i] == skipped})
		}
	}
	return n
}

func (n *numbering) next(classifier int) slot {
	g := &n.groups[n.groupOf[classifier]]
	g.size++
	return slot{n.groupOf[classifier], g.size, g.faulty}
}

func (n *numbering) fault(classifier int) { n.groups[n.groupOf[classifier]].faulty = true }

// extend goes on with the numbering of the records that follow.
func (n *numbering) extend(later *numbering) {
	for _, s := range later.places {
		g := n.groups[s.group]
		n.places = append(n.places, slot{s.group, s.number + g.size, s.apart || g.faulty})
	}
	for i, g := range later.groups {
		n.groups[i].size += g.size
		n.groups[i].faulty = n.groups[i].faulty || g.faulty
	}
}

// place returns the place of a kept event, or 0 if it can have none.
func (n *numbering) place(event int) uint32 {
	s := n.places[event]
	for _, g := range n.groups[:s.group] {
		if g.skipped {
			return 0
		}
		s.number, s.apart = s.number+g.size, s.apart || g.faulty
	}
	switch {
	case s.number > apartFrom:
		return 0
	case s.apart:
		return s.number + apartFrom
	}
	return s.number
}
