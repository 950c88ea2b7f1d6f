import { GatewayModule } from '#gateway-module.js';
import { Version1Forms } from '#issuers/version1-forms.js';
import { CaResources } from './ca-resources.js';
import { HttpTransport } from './http-transport.js';
import { Routes } from './routes.js';

@GatewayModule({ providers: [Routes, HttpTransport, CaResources, Version1Forms] })
export class HttpModule {}
