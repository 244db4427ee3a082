package jsjson

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// NumberError reports a number that JavaScript would turn into another.
type NumberError struct {
	// Path is where the number stands, such as ".items[2].amount".
	Path    string
	Literal string
	Becomes string
}

func (e *NumberError) Error() string {
	return fmt.Sprintf("the number %.80s at payload%.200s would reach a JavaScript receiver as %s; send it as a string",
		e.Literal, e.Path, e.Becomes)
}

// Parse reads one JSON value. It fails with a [*NumberError] rather than let a
// number change its value. The result may share memory with text.
func Parse(text []byte) (*Value, error) {
	if !json.Valid(text) {
		return nil, errors.New("the payload is not valid JSON")
	}
	p := parser{text: text}
	v, bad := p.value()
	if bad != nil {
		return nil, bad
	}
	return v, nil
}

// parser walks text that is known to be valid, so it checks no syntax.
type parser struct {
	text []byte
	at   int
}

// peek passes over spaces and separators, and returns the byte after them.
func (p *parser) peek() byte {
	for strings.IndexByte(" \t\r\n,:", p.text[p.at]) >= 0 {
		p.at++
	}
	return p.text[p.at]
}

func (p *parser) value() (*Value, *NumberError) {
	switch p.peek() {
	case '{', '[':
		return p.container()
	case '"':
		return &Value{text: p.quoted()}, nil
	case 't', 'f', 'n':
		return &Value{text: p.word()}, nil
	}
	literal := string(p.word())
	written, same := rewriteNumber(literal)
	if !same {
		return nil, &NumberError{Literal: literal, Becomes: written}
	}
	return &Value{text: []byte(written)}, nil
}

func (p *parser) container() (*Value, *NumberError) {
	v := &Value{open: p.text[p.at]}
	for p.at++; p.peek() != '}' && p.peek() != ']'; {
		var key string
		if v.IsObject() {
			key = string(p.quoted())
		}
		value, bad := p.value()
		if bad != nil {
			if v.IsObject() {
				bad.Path = "." + key[1:len(key)-1] + bad.Path
			} else {
				bad.Path = fmt.Sprintf("[%d]%s", len(v.members), bad.Path)
			}
			return nil, bad
		}
		v.members = append(v.members, member{key, value})
	}
	p.at++
	if v.IsObject() {
		v.members = settle(v.members)
	}
	return v, nil
}

func (p *parser) quoted() []byte {
	start := p.at
	for p.at++; p.text[p.at] != '"'; p.at++ {
		if p.text[p.at] == '\\' {
			p.at++
		}
	}
	p.at++
	return requote(p.text[start:p.at])
}

func (p *parser) word() []byte {
	start := p.at
	for p.at < len(p.text) && strings.IndexByte(" \t\r\n,]}", p.text[p.at]) < 0 {
		p.at++
	}
	return p.text[start:p.at]
}
