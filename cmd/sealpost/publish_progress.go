package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// publishProgress counts the results, and the bytes that are read through it.
type publishProgress struct {
	input io.Reader
	// size is 0 unless the input is a regular file.
	size int64
	read atomic.Int64

	mu                          sync.Mutex
	events, repeats, deliveries int
	last                        string
	shownAt                     time.Time
	shownTotal                  int
}

func newPublishProgress(input io.Reader) *publishProgress {
	p := &publishProgress{input: input, shownAt: time.Now()}
	if file, ok := input.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			p.size = info.Size()
		}
	}
	return p
}

func (p *publishProgress) Read(buffer []byte) (int, error) {
	n, err := p.input.Read(buffer)
	p.read.Add(int64(n))
	return n, err
}

func (p *publishProgress) add(result publishResult) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.last = result.ID
	if result.Replayed {
		p.repeats++
	} else {
		p.events++
		p.deliveries += result.Deliveries
	}
}

// show prints a line after the first thousand records, and then once a second.
func (p *publishProgress) show() {
	const first = 1000
	p.mu.Lock()
	defer p.mu.Unlock()
	total := p.events + p.repeats
	if time.Since(p.shownAt) < time.Second && (total < first || p.shownTotal >= first) {
		return
	}
	p.shownAt, p.shownTotal = time.Now(), total
	if p.size > 0 {
		fmt.Fprintf(os.Stderr, "%d records so far; %d%% of the file has been read\n", total, min(100*p.read.Load()/p.size, 100))
	} else {
		fmt.Fprintf(os.Stderr, "%d records so far\n", total)
	}
}

func (p *publishProgress) finish(err error) error {
	total := p.events + p.repeats
	if total == 0 {
		return cmp.Or(err, errors.New("the input has no records"))
	}
	fmt.Printf("Events published: %d. Deliveries: %d.\n", p.events, p.deliveries)
	if total == 1 {
		fmt.Println("Event id:", p.last)
	}
	if p.repeats > 0 {
		fmt.Printf("Skipped as already published: %d. To publish them again, add --batch with a new name.\n", p.repeats)
	}
	if err != nil {
		return fmt.Errorf("%w\nOnce that is fixed, run the same command again to go on; nothing will be published twice", err)
	}
	return nil
}
