import java.io.FileInputStream;
import java.security.cert.*;
import java.util.*;

/** The JDK's PKIX validator. Arguments: root, links, CRL, and certificates, of which each gets a line. */
public class Validator {
  public static void main(String[] args) throws Exception {
    CertificateFactory factory = CertificateFactory.getInstance("X.509");
    X509Certificate root = (X509Certificate) factory.generateCertificate(new FileInputStream(args[0]));
    Collection<? extends Certificate> links = factory.generateCertificates(new FileInputStream(args[1]));
    CRL crl = factory.generateCRL(new FileInputStream(args[2]));

    for (String file : Arrays.copyOfRange(args, 3, args.length)) {
      X509Certificate leaf = (X509Certificate) factory.generateCertificate(new FileInputStream(file));
      X509CertSelector target = new X509CertSelector();
      target.setCertificate(leaf);
      List<Object> known = new ArrayList<>(links);
      known.addAll(List.of(leaf, crl));
      PKIXBuilderParameters parameters = new PKIXBuilderParameters(Set.of(new TrustAnchor(root, null)), target);
      parameters.addCertStore(CertStore.getInstance("Collection", new CollectionCertStoreParameters(known)));

      // Built without revocation, because only the validator says why it refuses.
      parameters.setRevocationEnabled(false);
      CertPath path = CertPathBuilder.getInstance("PKIX").build(parameters).getCertPath();
      parameters.setRevocationEnabled(true);
      try {
        CertPathValidator.getInstance("PKIX").validate(path, parameters);
        System.out.println("VALID");
      } catch (CertPathValidatorException refusal) {
        System.out.println(refusal.getReason());
      }
    }
  }
}
