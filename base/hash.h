/* Checksums for what is stored, hashes for what is looked up. */
#ifndef BASE_HASH_H
#define BASE_HASH_H

#include <stddef.h>
#include <stdint.h>

/* zlib's CRC-32. Start with 0. */
uint32_t hash_crc32(uint32_t crc, const void *data, size_t size);

/* A bijection that spreads every bit (the SplitMix64 finaliser). Part of the on-disk format. */
static inline uint64_t hash_mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9u;
    value = (value ^ (value >> 27)) * 0x94d049bb133111ebu;
    return value ^ (value >> 31);
}

/* The same on every machine and in every release. Not proof against an adversary. */
uint64_t hash_bytes(uint64_t seed, const void *data, size_t size);

#endif
