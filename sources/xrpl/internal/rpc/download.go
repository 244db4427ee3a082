package rpc

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// download reads replies, and remembers when a large one last made progress. A
// fixed deadline would never let a huge ledger through a slow link.
type download struct {
	progress atomic.Pointer[time.Time]
}

// smallReply is the size up to which a message does not count as progress, or
// announcements would keep a lost request waiting for ever.
const smallReply = 16 << 10

// scratch holds buffers that fit an ordinary ledger. A reply's size is not known
// beforehand, and growing a slice to it would allocate twice as much.
var scratch = sync.Pool{New: func() any { return new([1 << 20]byte) }}

func (d *download) read(r io.Reader) ([]byte, error) {
	r = io.LimitReader(&progressReader{Reader: r, download: d}, MaxReply+1)
	buffer := scratch.Get().(*[1 << 20]byte)
	defer scratch.Put(buffer)

	for n := 0; n < len(buffer); {
		more, err := r.Read(buffer[n:])
		if n += more; err == io.EOF {
			return bytes.Clone(buffer[:n]), nil
		} else if err != nil {
			return nil, err
		}
	}
	data, err := io.ReadAll(io.MultiReader(bytes.NewReader(buffer[:]), r))
	if len(data) > MaxReply {
		return nil, errTooLarge
	}
	return data, err
}

type progressReader struct {
	io.Reader
	download *download
	total    int
}

func (p *progressReader) Read(into []byte) (int, error) {
	n, err := p.Reader.Read(into)
	if p.total += n; p.total > smallReply {
		p.download.progress.Store(new(time.Now()))
	}
	return n, err
}

// watch returns a context that ends, with a cause, once the timeout has passed
// and the download is not moving.
func (d *download) watch(ctx context.Context, timeout time.Duration) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		pause := timeout / 5
		for wait := timeout; ; wait = pause {
			select {
			case <-ctx.Done():
				return
			case <-time.After(wait):
			}
			if last := d.progress.Load(); last == nil || time.Since(*last) > pause {
				cancel(fmt.Errorf("it did not answer within %s", timeout))
			}
		}
	}()
	return ctx, func() {
		cancel(nil)
		<-done
	}
}
