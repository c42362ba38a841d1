/* Byte strings and their encodings. Everything on disk is little-endian. */
#ifndef BASE_BYTES_H
#define BASE_BYTES_H

#include <endian.h>
#include <stdbool.h>
#include <string.h>

#include <redoubt/redoubt.h>

#define VARINT_MAX_SIZE 10

static inline redoubt_bytes bytes_of(const void *data, size_t size)
{
    return (redoubt_bytes){data, size};
}

static inline int bytes_compare(redoubt_bytes a, redoubt_bytes b)
{
    size_t common = a.size < b.size ? a.size : b.size;
    if (common >= 8) { /* most keys differ early, and this saves a call */
        uint64_t left, right;
        memcpy(&left, a.data, 8);
        memcpy(&right, b.data, 8);
        if (left != right)
            return be64toh(left) < be64toh(right) ? -1 : 1;
    }
    int order = common ? memcmp(a.data, b.data, common) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

static inline bool bytes_equal(redoubt_bytes a, redoubt_bytes b)
{
    return a.size == b.size && bytes_compare(a, b) == 0;
}

#define BYTES_ACCESSORS(bits)                                                                      \
    static inline uint##bits##_t load_u##bits(const void *from)                                    \
    {                                                                                              \
        uint##bits##_t value;                                                                      \
        memcpy(&value, from, sizeof value);                                                        \
        return le##bits##toh(value);                                                               \
    }                                                                                              \
    static inline void store_u##bits(void *to, uint##bits##_t value)                               \
    {                                                                                              \
        value = htole##bits(value);                                                                \
        memcpy(to, &value, sizeof value);                                                          \
    }
BYTES_ACCESSORS(16)
BYTES_ACCESSORS(32)
BYTES_ACCESSORS(64)

/* Encoders write at `to`, which must have room, and return the position after what they wrote. */
static inline uint8_t *encode_varint(uint8_t *to, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *to++ = (uint8_t)(value | 0x80);
    *to++ = (uint8_t)value;
    return to;
}

static inline uint8_t *encode_raw(uint8_t *to, redoubt_bytes bytes)
{
    if (bytes.size)
        memcpy(to, bytes.data, bytes.size);
    return to + bytes.size;
}

static inline uint8_t *encode_sized(uint8_t *to, redoubt_bytes bytes)
{
    return encode_raw(encode_varint(to, bytes.size), bytes);
}

/* Reads untrusted bytes. Past the end it yields zeros and sets `failed`: check once, at the end. */
struct decoder {
    const uint8_t *at, *end;
    bool failed;
};

static inline struct decoder decoder_of(redoubt_bytes bytes)
{
    const uint8_t *at = bytes.data;
    return (struct decoder){at, bytes.size ? at + bytes.size : at, false};
}

static inline size_t decoder_left(const struct decoder *in)
{
    return (size_t)(in->end - in->at);
}

static inline uint64_t decode_varint(struct decoder *in)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && in->at < in->end; shift += 7) {
        uint8_t byte = *in->at++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    in->failed = true;
    return 0;
}

static inline uint32_t decode_varint32(struct decoder *in)
{
    uint64_t value = decode_varint(in);
    in->failed |= value > UINT32_MAX;
    return (uint32_t)value;
}

static inline redoubt_bytes decode_raw(struct decoder *in, uint64_t size)
{
    if (size > decoder_left(in)) {
        in->failed = true;
        size = 0;
    }
    redoubt_bytes bytes = {in->at, (size_t)size};
    if (size)
        in->at += size;
    return bytes;
}

static inline redoubt_bytes decode_sized(struct decoder *in)
{
    return decode_raw(in, decode_varint(in));
}

#endif
