import { GatewayModule } from '#gateway-module.js';
import { X509v1Forms } from '#issuers/x509-v1-forms.js';
import { CaResources } from './ca-resources.js';
import { HttpTransport } from './http-transport.js';
import { Routes } from './routes.js';
import { httpSettings } from './settings.js';

@GatewayModule({ settings: [httpSettings], providers: [Routes, HttpTransport, CaResources, X509v1Forms] })
export class HttpModule {}
