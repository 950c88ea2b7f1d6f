export { HsmKeyStore, materialOf } from './hsm-key-store.js';
export { HsmModule } from './hsm.module.js';
export { parsePkcs11Uri, type KeyLocation } from './key-location.js';
