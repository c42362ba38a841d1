#include "base/hash.h"

#ifdef HAVE_LIBDEFLATE
#include <libdeflate.h>
#else
#include <zlib.h>
#endif

#include "base/bytes.h"

uint32_t hash_crc32(uint32_t crc, const void *data, size_t size)
{
    if (size == 0)
        return crc;
#ifdef HAVE_LIBDEFLATE
    return libdeflate_crc32(crc, data, size);
#else
    return (uint32_t)crc32_z(crc, data, size);
#endif
}

uint64_t hash_bytes(uint64_t seed, const void *data, size_t size)
{
    const uint8_t *at = data;
    uint64_t hash = hash_mix(seed + 0x9e3779b97f4a7c15u * (size + 1));
    for (; size >= 8; size -= 8, at += 8)
        hash = hash_mix(hash ^ load_u64(at));
    if (size == 0)
        return hash;
    uint64_t tail = 0;
    while (size--)
        tail = tail << 8 | at[size];
    return hash_mix(hash ^ tail);
}
