#include "restart/media/files/block.h"

#define ZLIB_CONST
#include <zlib.h>

#include "base/bytes.h"
#include "base/hash.h"

#define SMALL_BLOCK_SIZE 65536u

struct block_codec {
    struct env *env;
    uint32_t capacity, stored_capacity;
    z_stream packer, unpacker; /* each is set up when first needed */
    uint8_t stored[];          /* with room for the header */
};

static voidpf take_memory(voidpf env, uInt items, uInt size)
{
    return env_alloc(env, (size_t)items * size);
}

static void give_memory(voidpf env, voidpf memory)
{
    env_free(env, memory);
}

int block_codec_open(struct env *env, uint32_t capacity, struct block_codec **opened,
                     redoubt_error *error)
{
    /* More than deflateBound() gives for any settings. Part of the format. */
    uint32_t stored_capacity = capacity + capacity / 4 + 1024;
    struct block_codec *codec = *opened =
        env_alloc(env, sizeof *codec + BLOCK_HEADER_SIZE + stored_capacity);
    if (!codec)
        return error_no_memory(error);
    z_stream stream = {.zalloc = take_memory, .zfree = give_memory, .opaque = env};
    *codec = (struct block_codec){env, capacity, stored_capacity, stream, stream};
    return REDOUBT_OK;
}

void block_codec_close(struct block_codec *codec)
{
    if (!codec)
        return;
    if (codec->packer.state)
        deflateEnd(&codec->packer);
    if (codec->unpacker.state)
        inflateEnd(&codec->unpacker);
    env_free(codec->env, codec);
}

static uint32_t checksum(const uint8_t *stored, uint32_t stored_size, uint64_t seed)
{
    return hash_crc32(0, stored + 4, BLOCK_HEADER_SIZE - 4 + stored_size) ^
           (uint32_t)hash_mix(seed);
}

/* The fastest level: a checkpoint waits for the archive, and higher ones gain little on pages. */
static int pack(struct block_codec *codec, struct block *block, const void *data,
                redoubt_error *error)
{
    z_stream *stream = &codec->packer;
    bool small = codec->capacity <= SMALL_BLOCK_SIZE;
    if ((stream->state ? deflateReset(stream)
                       : deflateInit2(stream, Z_BEST_SPEED, Z_DEFLATED, small ? 12 : MAX_WBITS,
                                      small ? 5 : 8, Z_DEFAULT_STRATEGY)) != Z_OK)
        return error_no_memory(error);
    stream->next_in = data;
    stream->avail_in = block->size;
    stream->next_out = codec->stored + BLOCK_HEADER_SIZE;
    stream->avail_out = codec->stored_capacity;
    int result = deflate(stream, Z_FINISH);
    ASSERT(result == Z_STREAM_END);
    block->stored_size = codec->stored_capacity - stream->avail_out;
    return REDOUBT_OK;
}

int block_write(struct block_codec *codec, struct env_file *file, uint64_t seed, uint64_t *offset,
                struct block *block, const void *data, redoubt_error *error)
{
    ASSERT(block->size <= codec->capacity);
    TRY(pack(codec, block, data, error));
    store_u32(codec->stored + 4, block->kind);
    store_u64(codec->stored + 8, block->position);
    store_u32(codec->stored + 16, block->size);
    store_u32(codec->stored + 20, block->stored_size);
    block->crc = checksum(codec->stored, block->stored_size, seed);
    store_u32(codec->stored, block->crc);
    TRY(env_write(file, codec->stored, BLOCK_HEADER_SIZE + block->stored_size, *offset,
                  ENV_UNSYNCED, error));
    *offset += BLOCK_HEADER_SIZE + block->stored_size;
    return REDOUBT_OK;
}

/* Returns zlib's code, which is Z_STREAM_END if the block held exactly what it says. */
static int unpack(struct block_codec *codec, const struct block *block, void *data)
{
    z_stream *stream = &codec->unpacker;
    int result = stream->state ? inflateReset(stream) : inflateInit(stream);
    if (result != Z_OK)
        return result;
    stream->next_in = codec->stored + BLOCK_HEADER_SIZE;
    stream->avail_in = block->stored_size;
    stream->next_out = data;
    stream->avail_out = block->size;
    result = inflate(stream, Z_FINISH);
    return result == Z_STREAM_END && (stream->avail_in || stream->avail_out) ? Z_DATA_ERROR
                                                                             : result;
}

int block_read(struct block_codec *codec, struct env_file *file, uint64_t seed, uint64_t *offset,
               struct block *block, void *data, redoubt_error *error)
{
    uint8_t *stored = codec->stored;
    size_t got;
    TRY(env_read(file, stored, BLOCK_HEADER_SIZE, *offset, &got, error));
    if (got < BLOCK_HEADER_SIZE)
        return file_damage(file, *offset, "the file is cut short", error);
    *block = (struct block){load_u32(stored + 4), load_u64(stored + 8), load_u32(stored + 16),
                            load_u32(stored + 20), load_u32(stored)};
    if (block->size > codec->capacity || block->stored_size > codec->stored_capacity)
        return file_damage(file, *offset, "impossible block length", error);
    TRY(env_read(file, stored + BLOCK_HEADER_SIZE, block->stored_size, *offset + BLOCK_HEADER_SIZE,
                 &got, error));
    if (got < block->stored_size)
        return file_damage(file, *offset, "the file is cut short", error);
    if (block->crc != checksum(stored, block->stored_size, seed))
        return file_damage(file, *offset, "checksum mismatch", error);
    int result = data ? unpack(codec, block, data) : Z_STREAM_END;
    if (result == Z_MEM_ERROR)
        return error_no_memory(error);
    if (result != Z_STREAM_END)
        return file_damage(file, *offset, "malformed compressed data", error);
    *offset += BLOCK_HEADER_SIZE + block->stored_size;
    return REDOUBT_OK;
}
