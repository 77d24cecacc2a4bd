package wire

import (
	"bufio"
	"context"
	"net"
	"sync"
	"time"

	"github.com/go-zeromq/zmq4"
	"github.com/go-zeromq/zmq4/transport"
)

// patientTCP names a transport that offers a connection only once its peer has
// begun to greet. zmq4 greets one peer at a time, so a silent one would block the port.
var patientTCP = sync.OnceValue(func() string {
	_ = zmq4.RegisterTransport("patient", patient{transport.New("tcp")})
	return "patient"
})

type patient struct{ transport.Transport }

func (p patient) Listen(ctx context.Context, address string) (net.Listener, error) {
	inner, err := p.Transport.Listen(ctx, address)
	if err != nil {
		return nil, err
	}
	l := &listener{inner, ctx, make(chan net.Conn)}
	go func() {
		for ctx.Err() == nil {
			if conn, err := inner.Accept(); err == nil {
				go l.await(conn)
			} else {
				time.Sleep(10 * time.Millisecond)
			}
		}
	}()
	return l, nil
}

type listener struct {
	net.Listener
	ctx     context.Context
	greeted chan net.Conn
}

// The greeting starts with a signature of ten bytes, from 0xff to 0x7f.
func (l *listener) await(conn net.Conn) {
	reader := bufio.NewReader(conn)
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	if start, err := reader.Peek(10); err != nil || start[0] != 0xff || start[9] != 0x7f {
		conn.Close()
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	l.greeted <- buffered{conn, reader}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.greeted:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

type buffered struct {
	net.Conn
	reader *bufio.Reader
}

func (b buffered) Read(into []byte) (int, error) { return b.reader.Read(into) }
