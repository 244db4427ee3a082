package main

import (
	"bufio"
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// receiverRole in the environment makes this program the counting receiver.
const receiverRole = "XRNBENCH_RECEIVER"

// inFlight is the yardstick's concurrency.
const inFlight = 64

// plainBody is what the yardstick and River post: it is as long as an average event.
var plainBody = strings.Repeat("x", 800)

// runReceiver prints its URL, and serves until its standard input closes.
func runReceiver() {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	fmt.Printf("http://%s\n", listener.Addr())
	var count atomic.Int64
	go func() {
		check(http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				fmt.Fprint(w, count.Load())
			} else if _, err := io.Copy(io.Discard, r.Body); err == nil {
				count.Add(1)
			}
		})))
	}()
	must(io.Copy(io.Discard, os.Stdin))
}

type receiver struct {
	process
	url  string
	stop func()
}

func (b *bench) startReceiver() *receiver {
	cmd := exec.Command(must(os.Executable()))
	cmd.Env = append(os.Environ(), receiverRole+"=1")
	in, out := must(cmd.StdinPipe()), must(cmd.StdoutPipe())
	check(cmd.Start())
	return &receiver{process: process(cmd.Process.Pid), url: strings.TrimSpace(must(bufio.NewReader(out).ReadString('\n'))), stop: func() {
		in.Close()
		_ = cmd.Wait() // an interrupt may have ended it first
	}}
}

func (r *receiver) count() int {
	answer, err := http.Get(r.url)
	check(err)
	defer answer.Body.Close()
	return must(strconv.Atoi(string(must(io.ReadAll(answer.Body)))))
}

// yardstick returns the requests a second of a client that does nothing but sign
// and post 800 bytes.
func (b *bench) yardstick() float64 {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: inFlight}}
	defer client.CloseIdleConnections()
	body := []byte(plainBody)
	before, start := b.receiver.count(), time.Now()
	var workers errgroup.Group
	for range inFlight {
		workers.Go(func() error {
			for time.Since(start) < b.span(700*time.Millisecond) {
				mac := hmac.New(sha256.New, []byte(secret))
				mac.Write(body)
				request, err := http.NewRequest(http.MethodPost, b.receiver.url, bytes.NewReader(body))
				if err != nil {
					return err
				}
				request.Header.Set("Content-Type", "application/json")
				request.Header.Set("X-XRNotify-Signature", "sha256="+hex.EncodeToString(mac.Sum(nil)))
				answer, err := client.Do(request)
				if err != nil {
					return err
				}
				answer.Body.Close()
			}
			return nil
		})
	}
	check(workers.Wait())
	return float64(b.receiver.count()-before) / time.Since(start).Seconds()
}
