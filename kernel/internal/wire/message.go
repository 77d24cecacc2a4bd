// Package wire carries Jupyter's signed messages over ZeroMQ.
package wire

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"time"
)

// Protocol is 5.3: later ones need a socket that tells of subscriptions, and zmq4's does not.
const Protocol = "5.3"

var delimiter = []byte("<IDS|MSG>")

// A Message has been checked against its signature.
type Message struct {
	Type    string
	Content json.RawMessage

	route  [][]byte
	header json.RawMessage
	socket *socket
}

func sign(key []byte, parts [][]byte) []byte {
	if len(key) == 0 {
		return nil
	}
	mac := hmac.New(sha256.New, key)
	for _, part := range parts {
		mac.Write(part)
	}
	return hex.AppendEncode(nil, mac.Sum(nil))
}

// decode returns nil for frames that are malformed or not rightly signed.
func decode(key []byte, frames [][]byte) (m *Message, signature string) {
	at := slices.IndexFunc(frames, func(frame []byte) bool { return bytes.Equal(frame, delimiter) })
	if at < 0 || len(frames) < at+6 || !hmac.Equal(frames[at+1], sign(key, frames[at+2:at+6])) {
		return nil, ""
	}
	var header struct {
		Type string `json:"msg_type"`
	}
	if json.Unmarshal(frames[at+2], &header) != nil {
		return nil, ""
	}
	return &Message{Type: header.Type, Content: frames[at+5], route: frames[:at], header: frames[at+2]}, string(frames[at+1])
}

func (c *Connection) encode(route [][]byte, parent *Message, kind string, content any) ([][]byte, error) {
	header, _ := json.Marshal(map[string]string{
		"msg_id": rand.Text(), "session": c.session, "username": "kernel", "msg_type": kind, "version": Protocol,
		"date": time.Now().UTC().Format("2006-01-02T15:04:05.000000Z"),
	})
	body, err := json.Marshal(content)
	parts := [][]byte{header, []byte("{}"), []byte("{}"), body}
	if parent != nil {
		parts[1] = parent.header
	}
	return slices.Concat(route, [][]byte{delimiter, sign(c.key, parts)}, parts), err
}
