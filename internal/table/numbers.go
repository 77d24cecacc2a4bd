package table

import (
	"math"
	"strconv"
	"strings"
)

// Number writes six digits at most.
func Number(v float64) string { return Digits(v, 6) }

// Digits rounds to so many significant digits, but never the whole part of a modest number.
func Digits(v float64, digits int) string {
	size := math.Abs(v)
	if size == 0 {
		return "0"
	} else if !(size >= 1e-5 && size < 1e12) {
		return strconv.FormatFloat(v, 'g', digits, 64)
	}
	text := strconv.FormatFloat(v, 'f', max(digits-1-int(math.Floor(math.Log10(size))), 0), 64)
	whole, fraction, _ := strings.Cut(text, ".")
	fraction = strings.TrimRight(fraction, "0")
	if fraction != "" {
		fraction = "." + fraction
	}
	return grouped(whole) + fraction
}

// Count writes 1234567 as 1,234,567.
func Count(n int) string { return grouped(strconv.Itoa(n)) }

// CountOf writes a count with its noun, which takes an s.
func CountOf(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return Count(n) + " " + noun + "s"
}

func grouped(digits string) string {
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// tinyRate and less is written as a probability with an exponent, as engineers do.
const tinyRate = 0.5e-4

// Percent writes a rate with two decimals, or three digits if it is small.
func Percent(rate float64) string {
	if rate > 0 && rate < tinyRate {
		return strconv.FormatFloat(rate, 'e', 2, 64)
	} else if rate > 0 && rate < 0.01 {
		return Digits(100*rate, 3) + "%"
	}
	return strconv.FormatFloat(100*rate, 'f', 2, 64) + "%"
}

// Level writes a chosen probability, such as 5%, with no trailing zeros.
func Level(level float64) string {
	if level > 0 && level < tinyRate {
		return strconv.FormatFloat(level, 'g', 6, 64)
	}
	return Number(100*level) + "%"
}

// Estimate writes a value to the precision of its standard error.
func Estimate(value, standardError float64) string {
	if !(standardError > 1e-9*math.Abs(value)) {
		return Number(value)
	}
	decimals := 1 - int(math.Floor(math.Log10(standardError)))
	if decimals > 8 || standardError > 1e10 {
		return Number(value) + " ± " + Digits(standardError, 2)
	}
	fixed := func(v float64) string {
		whole, fraction, cut := strings.Cut(strconv.FormatFloat(v, 'f', max(decimals, 0), 64), ".")
		if cut {
			fraction = "." + fraction
		}
		return grouped(whole) + fraction
	}
	return fixed(value) + " ± " + fixed(standardError)
}

// Progress says how far a stage of work is. total is not positive if it is not known.
func Progress(stage string, done, total int) string {
	if total <= 0 {
		return stage + ": " + Count(done)
	}
	return stage + ": " + Count(done) + " of " + Count(total) + " (" + strconv.Itoa(int(100*float64(done)/float64(total))) + "%)"
}
