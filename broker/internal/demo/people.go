package demo

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
)

// A person works at the sample dealership, as the partner's system knows them.
type person struct {
	ID, FirstName, LastName, Email, Job string
	ContactTypeIDs                      []int64
}

var people = []person{
	{"00417", "Pat", "Example", "pat@dealer.example", "IT and foreman", []int64{11, 16}},
	{"00522", "Sam", "Sample", "sam@dealer.example", "Technician", []int64{38}},
	{"00731", "Alex", "Specimen", "service@dealer.example", "Service manager", []int64{35}},
	{"00846", "Renée", "Model", "service@dealer.example", "Scheduler", []int64{33}},
}

func (p person) Name() string { return p.FirstName + " " + p.LastName }

func (p person) Initials() string { return p.FirstName[:1] + p.LastName[:1] }

func (p person) Has(contactTypeID int64) bool {
	return slices.Contains(p.ContactTypeIDs, contactTypeID)
}

func findPerson(id string) (person, error) {
	at := slices.IndexFunc(people, func(p person) bool { return p.ID == id })
	if at < 0 {
		return person{}, fmt.Errorf("nobody here has the id %q", id)
	}
	return people[at], nil
}

// chosenPerson is the form's person, with the form's contact types instead of their usual ones.
func chosenPerson(form url.Values) (person, error) {
	chosen, err := findPerson(form.Get("person"))
	if err != nil {
		return person{}, err
	}
	chosen.ContactTypeIDs = []int64{}
	for _, text := range form["contactType"] {
		id, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return person{}, fmt.Errorf("the contact type %q is not a number", text)
		}
		chosen.ContactTypeIDs = append(chosen.ContactTypeIDs, id)
	}
	return chosen, nil
}
