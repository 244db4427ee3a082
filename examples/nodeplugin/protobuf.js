// As much of the protobuf wire format as sink.proto needs.
const [VARINT, FIXED64, BYTES, FIXED32] = [0, 1, 2, 5];

// decode gives a message's fields by number. Unknown ones do no harm.
function decode(bytes = Buffer.alloc(0)) {
  const fields = new Map();
  let at = 0;
  const varint = () => {
    let value = 0n;
    for (let shift = 0n, more = true; more; shift += 7n) {
      const byte = bytes.readUInt8(at++);
      value |= BigInt(byte & 0x7f) << shift;
      more = byte >= 0x80;
    }
    return Number(BigInt.asIntN(64, value));
  };
  const take = (length) => bytes.subarray(at, (at += length));
  const readers = { [VARINT]: varint, [FIXED64]: () => take(8), [BYTES]: () => take(varint()), [FIXED32]: () => take(4) };
  while (at < bytes.length) {
    const tag = varint();
    fields.set(tag >>> 3, readers[tag & 7]());
  }
  return {
    number: (field) => fields.get(field) ?? 0,
    text: (field) => fields.get(field)?.toString() ?? '',
    message: (field) => decode(fields.get(field)),
  };
}

function varint(value) {
  const bytes = [];
  for (; value >= 0x80; value = Math.floor(value / 0x80)) bytes.push(value % 0x80 | 0x80);
  return Buffer.from([...bytes, value]);
}

// encode takes {field number: value}, of whole numbers from 0, strings and such objects.
function encode(message) {
  return Buffer.concat(Object.entries(message).flatMap(([field, value]) => {
    if (typeof value === 'number') return [varint(field * 8 + VARINT), varint(value)];
    const bytes = typeof value === 'string' ? Buffer.from(value) : encode(value);
    return [varint(field * 8 + BYTES), varint(bytes.length), bytes];
  }));
}

module.exports = { decode, encode };
