package formats

import (
	"bytes"
	"encoding/binary"
	"errors"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/chancery-opt/chancery/internal/remedy"
)

// The slots of Arrow's tables in FlatBuffers.
const (
	footerSchema   = 6
	messageHeader  = 8
	messageBody    = 10
	fieldTypeKind  = 8
	fieldType      = 10
	intBitWidth    = 4
	schemaFields   = 6
	schemaMetadata = 8
	fieldChildren  = 14
	fieldMetadata  = 16
)

// schemaOf finds the schema that a reader will use. It may panic.
func schemaOf(data []byte, isStream bool) flatbuffers.Table {
	buffer, slot := data[8:], flatbuffers.VOffsetT(messageHeader)
	if isStream {
		buffer = buffer[:binary.LittleEndian.Uint32(data[4:])]
	} else {
		end := len(data) - len("ARROW1") - 4
		buffer, slot = data[end-int(binary.LittleEndian.Uint32(data[end:])):end], footerSchema
	}
	t := flatbuffers.Table{Bytes: buffer, Pos: flatbuffers.GetUOffsetT(buffer)}
	t.Pos = t.Indirect(t.Pos + flatbuffers.UOffsetT(t.Offset(slot)))
	return t
}

// checkSchema refuses lists that are longer than the file has room for. Arrow would
// allocate them first, and running out of memory cannot be recovered from. It may panic.
func checkSchema(schema flatbuffers.Table) error {
	if room := len(schema.Bytes) / 4; !fits(schema, schemaFields, schemaMetadata, &room, 0) {
		return errors.New("its schema is larger than the file")
	}
	return nil
}

func childrenOf(t flatbuffers.Table, slot flatbuffers.VOffsetT) (children []flatbuffers.Table) {
	if at := flatbuffers.UOffsetT(t.Offset(slot)); at != 0 {
		for i := range t.VectorLen(at) {
			children = append(children, flatbuffers.Table{Bytes: t.Bytes, Pos: t.Indirect(t.Vector(at) + flatbuffers.UOffsetT(4*i))})
		}
	}
	return children
}

// wideIntegers returns the types, in and under a field, that are integers of more
// than 64 bits. Polars writes them, and Arrow's library refuses a whole file for one.
func wideIntegers(field flatbuffers.Table) (types []flatbuffers.Table) {
	const intKind = 2
	if at := field.Offset(fieldType); at != 0 && field.GetByteSlot(fieldTypeKind, 0) == intKind {
		var t flatbuffers.Table
		field.Union(&t, flatbuffers.UOffsetT(at))
		if t.GetInt32Slot(intBitWidth, 0) > 64 {
			types = append(types, t)
		}
	}
	for _, child := range childrenOf(field, fieldChildren) {
		types = append(types, wideIntegers(child)...)
	}
	return types
}

// checkStream follows the messages of a stream to the end of the file. The mark
// of its end is optional, and Arrow's library takes some cuts for it. It may panic.
func checkStream(data []byte) error {
	for len(data) > 0 {
		if len(data) < 8 || binary.LittleEndian.Uint32(data) != 0xffffffff {
			return errors.New("a message is incomplete")
		}
		length := int64(binary.LittleEndian.Uint32(data[4:]))
		data = data[8:]
		if length == 0 && len(bytes.TrimLeft(data, "\x00")) > 0 {
			return errSecondStream
		} else if length == 0 {
			return nil
		} else if length > int64(len(data)) {
			return errors.New("a message is incomplete")
		}
		message := flatbuffers.Table{Bytes: data[:length], Pos: flatbuffers.GetUOffsetT(data)}
		body := message.GetInt64Slot(messageBody, 0)
		if body < 0 || body > int64(len(data))-length {
			return errors.New("a batch is incomplete")
		}
		data = data[length+body:]
	}
	return nil
}

var errSecondStream = remedy.Errorf("more follows the end of the Arrow stream, as when files are joined: give each with its own %s", remedy.OwnData)

func fits(t flatbuffers.Table, children, metadata flatbuffers.VOffsetT, room *int, depth int) bool {
	length := func(slot flatbuffers.VOffsetT) int {
		if at := t.Offset(slot); at != 0 {
			return t.VectorLen(flatbuffers.UOffsetT(at))
		}
		return 0
	}
	*room -= length(children) + length(metadata)
	if *room < 0 || depth > 64 {
		return false
	}
	for _, child := range childrenOf(t, children) {
		if !fits(child, fieldChildren, fieldMetadata, room, depth+1) {
			return false
		}
	}
	return true
}
