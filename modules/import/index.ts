export { CaKeys } from './ca-keys.js';
export { ImportModule } from './import.module.js';
