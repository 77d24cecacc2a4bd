package main

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestASeasonLeavesYearsWhole(t *testing.T) {
	t.Parallel()
	u, lines := newUser(t), []string{"date,v"}
	for day := time.Date(2015, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() < 2019; day = day.AddDate(0, 0, 1) {
		if date := day.Format(time.DateOnly); date != "2017-07-04" && date != "2016-02-02" {
			lines = append(lines, fmt.Sprint(date, ",", day.Year()-2014))
		}
	}
	u.write("d.csv", strings.Join(lines, "\n"))
	result := u.json(0, "prepare d.csv --per year --take sum -o out.csv --where", "month(date) >= 6 && month(date) <= 8")
	u.same(u.read("out.csv"), "date,v\n2015,92\n2016,184\n2018,368\n")
	u.contains(fmt.Sprint(result["warnings"]), "one year is not whole", "2017")
	u.run(0, "prepare d.csv --per year --take sum -o out.csv --where", "month(date) == 12 || month(date) == 1")
	u.same(u.read("out.csv"), "date,v\n2015,62\n2016,124\n2017,186\n2018,248\n")
}

func TestTheClockAmongSeveralColumnsOfDates(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	published, zones := "published,time,v\n", "time_utc,time_local,v\n"
	for hour := range 48 {
		local := time.Date(2023, 2, 20, hour, 0, 0, 0, time.UTC)
		rest := fmt.Sprint(",", local.Format(time.DateTime), ",", hour, "\n")
		published += "2024-01-05" + rest
		zones += local.Add(5*time.Hour).Format(time.DateTime) + rest
	}
	u.write("published.csv", published)
	u.write("zones.csv", zones)
	u.run(0, "prepare published.csv --columns v --per day --take max -o out.csv")
	u.same(u.read("out.csv"), "time,v\n2023-02-20,23\n2023-02-21,47\n")
	u.contains(fmt.Sprint(u.json(0, "prepare zones.csv --per day -o out.csv")["warnings"]), `go by the column "time_utc"`, `"time_local"`, "--label")
}
