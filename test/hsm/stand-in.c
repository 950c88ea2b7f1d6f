/*
 * SoftHSM, with the habits of another token. Compile with -DSOFTHSM='"path"' and one of:
 *   CLOUDHSM         AWS's known issues for Client SDK 5: no read-only sessions.
 *   YUBIHSM          Yubico's yubihsm_pkcs11.c: a search ignores CKA_KEY_TYPE, ids have two bytes and labels 40.
 *   WRITE_PROTECTED  What PKCS#11 allows: no read-write sessions, a slot with a foreign card, one object for each search call.
 */
#include <dlfcn.h>
#include <string.h>

#define CK_PTR *
#define CK_DECLARE_FUNCTION(type, name) type name
#define CK_DECLARE_FUNCTION_POINTER(type, name) type(*name)
#define CK_CALLBACK_FUNCTION(type, name) type(*name)
#include "pkcs11.h"

static CK_FUNCTION_LIST_PTR real;
static CK_FUNCTION_LIST changed;

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *data, CK_NOTIFY notify, CK_SESSION_HANDLE *session) {
#if defined CLOUDHSM
  if (!(flags & CKF_RW_SESSION)) return CKR_FUNCTION_FAILED;
#elif defined WRITE_PROTECTED
  if (flags & CKF_RW_SESSION) return CKR_TOKEN_WRITE_PROTECTED;
#endif
  return real->C_OpenSession(slot, flags, data, notify, session);
}

static CK_RV token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info) {
  CK_RV result = real->C_GetTokenInfo(slot, info);
#if defined YUBIHSM
  memcpy(info->manufacturerID, "Yubico (www.yubico.com)         ", sizeof info->manufacturerID);
#elif defined WRITE_PROTECTED
  if (!(info->flags & CKF_TOKEN_INITIALIZED)) return CKR_TOKEN_NOT_RECOGNIZED;
#endif
  return result;
}

static CK_RV find_ignoring_type(CK_SESSION_HANDLE session, CK_ATTRIBUTE *wanted, CK_ULONG count) {
  CK_ATTRIBUTE heeded[count + 1];
  CK_ULONG kept = 0;
  for (CK_ULONG i = 0; i < count; i++)
    if (wanted[i].type != CKA_KEY_TYPE) heeded[kept++] = wanted[i];
  return real->C_FindObjectsInit(session, heeded, kept);
}

static CK_RV generate_with_short_names(CK_SESSION_HANDLE session, CK_MECHANISM *how, CK_ATTRIBUTE *open,
                                       CK_ULONG open_count, CK_ATTRIBUTE *secret, CK_ULONG secret_count,
                                       CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key) {
  for (CK_ULONG i = 0; i < secret_count; i++) {
    if (secret[i].type == CKA_ID && secret[i].ulValueLen > 2) return CKR_ATTRIBUTE_VALUE_INVALID;
    if (secret[i].type == CKA_LABEL && secret[i].ulValueLen > 40) return CKR_ATTRIBUTE_VALUE_INVALID;
  }
  return real->C_GenerateKeyPair(session, how, open, open_count, secret, secret_count, public_key, private_key);
}

static CK_RV find_one(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *objects, CK_ULONG room, CK_ULONG *count) {
  return real->C_FindObjects(session, objects, 1, count);
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  ((CK_C_GetFunctionList)dlsym(dlopen(SOFTHSM, RTLD_NOW | RTLD_DEEPBIND), "C_GetFunctionList"))(&real);
  changed = *real;
  changed.C_OpenSession = open_session;
  changed.C_GetTokenInfo = token_info;
#if defined YUBIHSM
  changed.C_FindObjectsInit = find_ignoring_type;
  changed.C_GenerateKeyPair = generate_with_short_names;
#elif defined WRITE_PROTECTED
  changed.C_FindObjects = find_one;
#endif
  *list = &changed;
  return CKR_OK;
}
