import type { Type } from '@nestjs/common';
import { CmcModule } from '../modules/protocols/cmc/cmc.module.js';
import { CmpModule } from '../modules/protocols/cmp/cmp.module.js';
import { HttpModule } from '../modules/transports/http/http.module.js';

/** The one place where modules are wired. A new protocol or transport is one folder and one line here. */
export const MODULES: readonly Type[] = [CmpModule, CmcModule, HttpModule];
