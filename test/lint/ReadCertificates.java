import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyFactory;
import java.security.PublicKey;
import java.security.cert.CertificateFactory;
import java.security.cert.X509Certificate;
import java.security.spec.X509EncodedKeySpec;
import javax.security.auth.x500.X500Principal;

/** Prints a line for each certificate file: "ok", or why the JDK's own provider cannot read all of it. */
public class ReadCertificates {
  public static void main(String[] files) {
    for (String file : files) {
      try (InputStream in = Files.newInputStream(Path.of(file))) {
        read((X509Certificate) CertificateFactory.getInstance("X.509").generateCertificate(in));
        System.out.println("ok");
      } catch (Exception e) {
        System.out.println(e.toString().replaceAll("[^ -~]", "?"));
      }
    }
  }

  private static void read(X509Certificate certificate) throws Exception {
    certificate.getSubjectX500Principal().getName(X500Principal.RFC2253);
    certificate.getSubjectX500Principal().getName(X500Principal.CANONICAL);
    PublicKey key = certificate.getPublicKey();
    KeyFactory.getInstance(key.getAlgorithm()).generatePublic(new X509EncodedKeySpec(key.getEncoded()));
    certificate.getSubjectAlternativeNames();
    certificate.getExtendedKeyUsage();
    // The JDK passes over an extension that is not critical and does not parse, and says so only here.
    String text = certificate.toString();
    int unparseable = text.indexOf("Unparseable certificate extensions");
    if (unparseable >= 0) throw new Exception(text.substring(unparseable, Math.min(text.length(), unparseable + 300)));
  }
}
