-- SHA-256 in hex, from the OpenSSL that nginx has loaded already.
local ffi = require("ffi")
ffi.cdef([[
int SHA256_Init(void *state);
int SHA256_Update(void *state, const char *text, size_t length);
int SHA256_Final(unsigned char *digest, void *state);
unsigned char *ngx_hex_dump(unsigned char *to, const unsigned char *from, size_t length);
]])
local state, digest, hex = ffi.new("uint64_t[16]"), ffi.new("unsigned char[32]"), ffi.new("unsigned char[64]")

return function(text)
  ffi.C.SHA256_Init(state)
  ffi.C.SHA256_Update(state, text, #text)
  ffi.C.SHA256_Final(digest, state)
  ffi.C.ngx_hex_dump(hex, digest, 32)
  return ffi.string(hex, 64)
end
