package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/study"
)

// A count is a positive whole number, such as 100000, 100_000 or 1e5.
type count int

func (c *count) Type() string   { return "N" }
func (c *count) String() string { return strconv.Itoa(int(*c)) }
func (c *count) Set(text string) error {
	value, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	if err != nil || !(value >= 1 && value <= 1<<53) || value != math.Floor(value) {
		return errors.New("it must be a positive whole number")
	}
	*c = count(value)
	return nil
}

// A tableNumber is a count, or "all".
type tableNumber int

func (t *tableNumber) Type() string { return "N" }
func (t *tableNumber) String() string {
	if *t == pipeline.AllTables {
		return "all"
	}
	return strconv.Itoa(int(*t))
}

func (t *tableNumber) Set(text string) error {
	if text == "all" {
		*t = pipeline.AllTables
	} else if (*count)(t).Set(text) != nil {
		return errors.New("it must be a table's number, from 1, or all")
	}
	return nil
}

// A share lies strictly between 0 and 1.
type share float64

func (s *share) Type() string   { return "P" }
func (s *share) String() string { return fmt.Sprint(float64(*s)) }
func (s *share) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || !(value > 0 && value < 1) {
		return errors.New("it must lie strictly between 0 and 1")
	}
	*s = share(value)
	return nil
}

// A holdout is a share, or 0 for no split at all.
type holdout struct{ split *study.Split }

func (h holdout) Type() string   { return "P" }
func (h holdout) String() string { return fmt.Sprint(h.split.Holdout) }
func (h holdout) Set(text string) error {
	value, err := strconv.ParseFloat(text, 64)
	if err != nil || !(value >= 0 && value < 1) {
		return errors.New("it must be 0, or lie strictly between 0 and 1")
	}
	h.split.Holdout = value
	h.split.None = value == 0
	return nil
}

// A duration is positive, and in seconds if it has no unit.
type duration time.Duration

func (d *duration) Type() string { return "D" }
func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (d *duration) Set(text string) error {
	value, err := time.ParseDuration(text)
	if err != nil {
		value, err = time.ParseDuration(text + "s")
	}
	if err != nil || value <= 0 {
		return errors.New("it must be a positive time, such as 30s, 5m or 1h")
	}
	*d = duration(value)
	return nil
}

// A choice is one of a few words.
type choice struct {
	words []string
	word  string
	set   func(index int)
}

func (c *choice) Type() string   { return strings.Join(c.words, "|") }
func (c *choice) String() string { return c.word }
func (c *choice) Set(word string) error {
	for i, known := range c.words {
		if word == known {
			c.word = word
			c.set(i)
			return nil
		}
	}
	return errors.New("choose one of " + strings.Join(c.words, ", "))
}
