import { GatewayModule } from '#gateway-module.js';
import { LdapPublisher } from './ldap/ldap-publisher.js';
import { OcspResponder } from './ocsp/ocsp-responder.js';
import { publishingSettings } from './settings.js';

@GatewayModule({ providers: [OcspResponder, LdapPublisher], settings: [publishingSettings] })
export class PublishingModule {}
