package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// maxVisits stops aliases that refer to themselves, or multiply without end.
const maxVisits = 2_000_000

func lineOf(node ast.Node) int {
	if m, ok := node.(*ast.MappingNode); ok && len(m.Values) > 0 && !m.IsFlowStyle {
		node = m.Values[0].Key
	}
	return node.GetToken().Position.Line
}

// resolve follows anchors, aliases and tags to the value itself.
func (d *decoder) resolve(node ast.Node) (ast.Node, error) {
	for {
		if d.visited++; d.visited > maxVisits {
			return nil, errors.New("the aliases never end")
		}
		switch n := node.(type) {
		case *ast.AnchorNode:
			name, holdsItself := n.Name.GetToken().Value, false
			for _, alias := range ast.Filter(ast.AliasType, n.Value) {
				holdsItself = holdsItself || alias.(*ast.AliasNode).Value.GetToken().Value == name
			}
			if holdsItself {
				return nil, fmt.Errorf("the anchor %.40q refers to itself", name)
			}
			d.anchors[name], node = n.Value, n.Value
		case *ast.AliasNode:
			if node = d.anchors[n.Value.GetToken().Value]; node == nil {
				return nil, errors.New(explain("this alias has no anchor before it"))
			}
		case *ast.TagNode:
			if tag := n.GetToken().Value; !strings.HasPrefix(tag, "!!") {
				d.warn(n, "starts with !, so its first word is a YAML tag and is ignored; if it is text, put it in quotes")
			}
			node = n.Value
		case nil:
			return nil, errors.New("a value is missing")
		default:
			return node, nil
		}
	}
}

type pair struct {
	key       string
	at, value ast.Node
}

// pairs returns a map's entries, with those that << merges in.
func (d *decoder) pairs(node ast.Node) (own []pair, _ error) {
	m, ok := node.(ast.MapNode)
	if !ok {
		return nil, errors.New("must be a map of keys and values")
	}
	var merged []pair
	for entries := m.MapRange(); entries.Next(); {
		key := entries.Key()
		if !key.IsMergeKey() {
			own = append(own, pair{key.GetToken().Value, key, entries.Value()})
			continue
		}
		base, err := d.resolve(entries.Value())
		if err == nil {
			merged, err = d.pairs(base)
		}
		if err != nil {
			return nil, d.fault(key, "<<", err)
		}
	}
	for _, p := range merged {
		if !slices.ContainsFunc(own, func(o pair) bool { return keyOf(o.key) == keyOf(p.key) }) {
			own = append(own, p)
		}
	}
	return own, nil
}

var (
	variable = regexp.MustCompile(`\$?\$\{[A-Za-z_][A-Za-z0-9_]*\}`)
	// shellVariable is the forms that a shell would replace, and we do not.
	shellVariable = regexp.MustCompile(`(^|[^$\w])\$[A-Z][A-Z0-9_]+\b|(^|[^$])\$\{`)
)

// textOf returns a scalar as it was written, with each ${VAR} replaced. That
// happens after parsing, so a secret cannot be mistaken for YAML.
func (d *decoder) textOf(node ast.Node) (text string, err error) {
	switch n := node.(type) {
	case *ast.LiteralNode:
		text = n.Value.Value
	case ast.MapNode, *ast.SequenceNode:
		return "", errors.New("must be a single value")
	default:
		text = n.GetToken().Value
	}
	if shellVariable.MatchString(variable.ReplaceAllString(text, "")) {
		d.warn(node, "seems to name a variable, but is taken as text: only the form ${NAME} is replaced")
	}
	text = variable.ReplaceAllStringFunc(text, func(reference string) string {
		if reference[1] == '$' { // $${VAR} is the text ${VAR}
			return reference[1:]
		}
		name := reference[2 : len(reference)-1]
		value, set := os.LookupEnv(name)
		if !set {
			err = fmt.Errorf("the environment variable %s is not set", name)
		} else if strings.TrimSpace(value) == "" {
			d.warn(node, "the environment variable %s is empty", name)
		}
		return value
	})
	return text, err
}

// document returns a value as JSON. A string is taken to hold JSON itself.
func (d *decoder) document(node ast.Node) ([]byte, error) {
	if node.Type() != ast.StringType && node.Type() != ast.LiteralType {
		return d.appendJSON(nil, node)
	}
	text, err := d.textOf(node)
	if err == nil && !json.Valid([]byte(text)) {
		err = errors.New("must be a map, or a string that holds JSON")
	}
	return []byte(text), err
}

func (d *decoder) appendJSON(out []byte, at ast.Node) ([]byte, error) {
	node, err := d.resolve(at)
	if err != nil {
		return nil, d.fault(at, "", err)
	}
	quote := func(s string) {
		quoted, _ := json.Marshal(s) // a string always encodes
		out = append(out, quoted...)
	}
	switch n := node.(type) {
	case ast.MapNode:
		var pairs []pair
		pairs, err = d.pairs(node)
		out = append(out, '{')
		for i := 0; i < len(pairs) && err == nil; i++ {
			out = append(out, ","[:min(i, 1)]...)
			quote(pairs[i].key)
			out, err = d.appendJSON(append(out, ':'), pairs[i].value)
		}
		return append(out, '}'), err
	case *ast.SequenceNode:
		out = append(out, '[')
		for i := 0; i < len(n.Values) && err == nil; i++ {
			out, err = d.appendJSON(append(out, ","[:min(i, 1)]...), n.Values[i])
		}
		return append(out, ']'), err
	case *ast.NullNode:
		return append(out, "null"...), nil
	case *ast.BoolNode:
		return fmt.Append(out, n.Value), nil
	case *ast.IntegerNode, *ast.FloatNode:
		if written := n.GetToken().Value; json.Valid([]byte(written)) {
			return append(out, written...), nil
		}
	}
	text, err := d.textOf(node)
	quote(text)
	return out, d.fault(at, "", err)
}
