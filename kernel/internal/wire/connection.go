package wire

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-zeromq/zmq4"
)

// A Connection is a kernel's five sockets.
type Connection struct {
	Shell, Control chan *Message

	key     []byte
	session string
	sockets []*socket
	iopub   *socket
	seen    sync.Map // signatures, so that no message is replayed
	close   context.CancelFunc
}

type socket struct {
	zmq4.Socket
	mu sync.Mutex
}

func (s *socket) send(frames [][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.SendMulti(zmq4.NewMsgFrom(frames...))
}

// Listen opens the sockets that Jupyter's connection file names.
func Listen(path string) (*Connection, error) {
	var file struct {
		Transport, IP, Key string
		Scheme             string `json:"signature_scheme"`
		Shell              int    `json:"shell_port"`
		Control            int    `json:"control_port"`
		Heartbeat          int    `json:"hb_port"`
		Stdin              int    `json:"stdin_port"`
		IOPub              int    `json:"iopub_port"`
	}
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	if err == nil && file.Key != "" && file.Scheme != "hmac-sha256" {
		err = errors.New("the kernel signs with hmac-sha256 only")
	}
	if err != nil {
		return nil, fmt.Errorf("the connection file %s: %w", path, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	c := &Connection{Shell: make(chan *Message, 4096), Control: make(chan *Message, 64), key: []byte(file.Key), session: rand.Text(), close: cancel}
	quiet := zmq4.WithLogger(log.New(io.Discard, "", 0))
	for i, port := range []int{file.Shell, file.Control, file.Heartbeat, file.Stdin, file.IOPub} {
		s, address := new(socket), patientTCP()+"://"+net.JoinHostPort(file.IP, strconv.Itoa(port))
		if file.Transport == "ipc" {
			address = fmt.Sprintf("ipc://%s-%d", file.IP, port)
		}
		if i < 4 {
			s.Socket = zmq4.NewRouter(ctx, quiet)
		} else {
			s.Socket, c.iopub = zmq4.NewPub(ctx, quiet), s
		}
		if c.sockets = append(c.sockets, s); s.Listen(address) != nil {
			c.Close()
			return nil, fmt.Errorf("cannot listen on %s", address[strings.Index(address, "//")+2:])
		}
	}
	go receive(ctx, c.sockets[0], func(frames [][]byte) { c.deliver(c.Shell, c.sockets[0], frames) })
	go receive(ctx, c.sockets[1], func(frames [][]byte) { c.deliver(c.Control, c.sockets[1], frames) })
	go receive(ctx, c.sockets[2], func(frames [][]byte) { _ = c.sockets[2].send(frames) })
	return c, nil
}

// receive goes on after an error, which is only a peer that has left.
func receive(ctx context.Context, s *socket, use func(frames [][]byte)) {
	for ctx.Err() == nil {
		if message, err := s.Recv(); err == nil {
			use(message.Frames)
		}
	}
}

func (c *Connection) deliver(to chan<- *Message, from *socket, frames [][]byte) {
	if m, signature := decode(c.key, frames); m != nil {
		if _, replayed := c.seen.LoadOrStore(signature, true); !replayed || signature == "" {
			m.socket = from
			to <- m
		}
	}
}

// Reply answers a request. A client that has left is no error.
func (c *Connection) Reply(request *Message, content any) {
	if frames, err := c.encode(request.route, request, strings.TrimSuffix(request.Type, "_request")+"_reply", content); err == nil {
		_ = request.socket.send(frames)
	}
}

// Publish tells all clients. parent may be nil.
func (c *Connection) Publish(parent *Message, kind string, content any) {
	if frames, err := c.encode([][]byte{[]byte(kind)}, parent, kind, content); err == nil {
		_ = c.iopub.send(frames)
	}
}

// Close gives the last messages time to leave, as zmq4 drops its queue.
func (c *Connection) Close() {
	time.Sleep(50 * time.Millisecond)
	c.close()
	for _, s := range c.sockets {
		_ = s.Close()
	}
}
