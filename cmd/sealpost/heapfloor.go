package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapFloor is how far the heap may grow between collections, however little of it is live.
const heapFloor = 80 << 20

// keepHeapFloor sets GOGC after each collection, unless the operator has set it. The live heap is so small that under load
// the collector would run dozens of times a second. A higher fixed GOGC would also multiply a heap that is really large.
func keepHeapFloor() {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	live := max(int64(samples[0].Value.Uint64()), 4<<20) // the runtime's own minimum
	roots := int64(samples[1].Value.Uint64() + samples[2].Value.Uint64())
	debug.SetGCPercent(int(max(100, 100*(heapFloor-live)/(live+roots))))
	runtime.AddCleanup(new([64]byte), func(struct{}) { keepHeapFloor() }, struct{}{})
}
